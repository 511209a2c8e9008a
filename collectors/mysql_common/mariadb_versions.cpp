#include "collectors/mysql_common/mariadb_versions.h"

#include <array>

namespace histkeeper {

const VersionTable<MariaDbTraits>& mariadb_versions() {
  // clang-format off
  static constexpr std::array<VersionRow<MariaDbTraits>, 6> kRows{{
      //                 load   names  open   cast   coll.
      {100600, "",      {false, false, false, true,  true}},
      {100800, "",      {true,  false, false, true,  true}},
      {101001, "",      {true,  true,  false, true,  true}},
      {101106, "10.11", {true,  true,  true,  true,  true}},
      {110000, "",      {true,  true,  false, true,  true}},
      {110202, "11.8",  {true,  true,  true,  true,  true}},
  }};
  // clang-format on
  static const VersionTable<MariaDbTraits> kTable("MariaDB", kRows);
  return kTable;
}

}  // namespace histkeeper
