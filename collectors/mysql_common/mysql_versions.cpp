#include "collectors/mysql_common/mysql_versions.h"

#include <array>

namespace histkeeper {

const VersionTable<MySqlTraits>& mysql_versions() {
  constexpr bool kY = true;
  constexpr bool kN = false;
  // clang-format off
  static constexpr std::array<VersionRow<MySqlTraits>, 9> kRows{{
      //                 expr. cast  CPU   count load  TEXT  open  large coll. digest may digest
      {80003, "",       {kN,   kN,   kN,   kN,   kN,   kN,   kN,   kN,   kN,   kN,    kN}},
      {80013, "",       {kY,   kN,   kN,   kN,   kN,   kN,   kN,   kN,   kN,   kN,    kN}},
      {80017, "",       {kY,   kY,   kN,   kN,   kN,   kN,   kN,   kN,   kN,   kN,    kN}},
      {80028, "8.0.28", {kY,   kY,   kY,   kY,   kN,   kN,   kN,   kN,   kN,   kN,    kN}},
      {80031, "8.0.33", {kY,   kY,   kY,   kY,   kY,   kN,   kN,   kN,   kN,   kN,    kN}},
      {80300, "",       {kY,   kY,   kY,   kY,   kY,   kY,   kN,   kN,   kN,   kN,    kN}},
      {80402, "8.4.2",  {kY,   kY,   kY,   kY,   kY,   kY,   kY,   kN,   kN,   kN,    kN}},
      {90000, "",       {kY,   kY,   kY,   kY,   kY,   kY,   kY,   kN,   kN,   kN,    kY}},
      {90700, "9.7",    {kY,   kY,   kY,   kY,   kY,   kY,   kY,   kY,   kY,   kY,    kY}},
  }};
  // clang-format on
  static const VersionTable<MySqlTraits> kTable("MySQL", kRows);
  return kTable;
}

}  // namespace histkeeper
