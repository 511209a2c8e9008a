#pragma once

#include "collectors/version_table.h"

namespace histkeeper {

struct PostgresTraits {
  // It counts sessions, ends idle ones, and can notice during a statement that its client has gone.
  bool watches_sessions = false;
  bool has_expression_objects = false;  // CREATE STATISTICS takes expressions
  bool shares_counters = false;         // a session sees at once that its ANALYZE was counted
  bool has_maintain = false;
  bool loads_statistics = false;  // and it can analyze a parent without its partitions
  bool makes_ids_from_aliases = false;
};

// A version is numbered as 150004 for 15.4.
const VersionTable<PostgresTraits>& postgres_versions();

}  // namespace histkeeper
