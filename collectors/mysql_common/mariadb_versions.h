#pragma once

#include "collectors/version_table.h"

namespace histkeeper {

struct MariaDbTraits {
  bool loads_histograms = false;        // as JSON
  bool shares_collation_names = false;  // one UCA collation serves several character sets
  // Otherwise an ANALYZE may close the table, and new statements then wait until all running ones have ended.
  bool analyzes_open_tables = false;
  // These two are as in MySqlTraits, and hold in every supported version.
  bool casts_to_double = false;
  bool converts_collations = false;
};

// A version is numbered as 101106 for 10.11.6.
const VersionTable<MariaDbTraits>& mariadb_versions();

}  // namespace histkeeper
