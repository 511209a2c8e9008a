#pragma once

#include "collectors/version_table.h"

namespace histkeeper {

struct MySqlTraits {
  bool indexes_expressions = false;
  bool casts_to_double = false;       // the views of the stats schema need that
  bool counts_cpu_time = false;       // for each statement
  bool recounts_open_tables = false;  // a plain ANALYZE TABLE does not close the table
  bool loads_histograms = false;
  // Otherwise, loading the histogram of a TEXT or BLOB column, or of a CHAR of over 765 bytes, kills the server.
  bool loads_large_objects = false;
  // Otherwise a histogram statement closes the table, and new statements wait until all running ones have ended.
  bool changes_open_tables = false;
  // Otherwise it refuses to load some bounds that its own ANALYZE makes, such as a BIGINT from 2^32 on.
  bool loads_large_numbers = false;
  // Otherwise the optimizer ignores a histogram for a literal in the column's character set but another collation.
  bool converts_collations = false;
  // A prepared statement surely gets, or may get, a digest of its own.
  bool digests_prepared = false;
  bool may_digest_prepared = false;
};

// A version is numbered as 80033 for 8.0.33.
const VersionTable<MySqlTraits>& mysql_versions();

}  // namespace histkeeper
