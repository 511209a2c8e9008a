#include "collectors/postgres/versions.h"

#include <array>

namespace histkeeper {

const VersionTable<PostgresTraits>& postgres_versions() {
  // clang-format off
  static constexpr std::array<VersionRow<PostgresTraits>, 6> kRows{{
      //              sessions objects counters maintain load   aliases
      {130000, "13", {false,   false,  false,   false,   false, false}},
      {140000, "14", {true,    true,   false,   false,   false, false}},
      {150000, "15", {true,    true,   true,    false,   false, false}},
      {160000, "16", {true,    true,   true,    false,   false, false}},
      {170000, "17", {true,    true,   true,    true,    false, false}},
      {180000, "18", {true,    true,   true,    true,    true,  true}},
  }};
  // clang-format on
  static const VersionTable<PostgresTraits> kTable("PostgreSQL", kRows);
  return kTable;
}

}  // namespace histkeeper
