#pragma once

#include "collectors/mysql/session.h"
#include "collectors/statistics.h"

namespace histkeeper {

// UPDATE HISTOGRAM with `data`, or with `buckets` if that is empty; DROP HISTOGRAM if both are. With no columns, it is
// a plain ANALYZE TABLE.
struct AnalyzeStatement {
  TableName table;
  Strings columns;
  std::string data;
  int buckets = 0;
  bool replicate = true;
  Stall stall;
  bool may_take_small_sample = false;
};

// Returns the errors that came as result rows.
Strings analyze_table(MySqlSession& session, const AnalyzeStatement& statement);

// Whether the account has the routines that can run under LOCK TABLES, or needs none.
bool can_analyze_under_lock(AdminRoutines& routines);

}  // namespace histkeeper
