// Judges the optimizer's estimates for a table, changing nothing.
#pragma once

#include "collectors/server.h"

namespace histkeeper {

struct JudgedPredicate {
  std::string text;
  double estimated = 0;  // shares of the rows
  double actual = 0;
  double q_error = 1;
};

struct ColumnAudit {
  std::string column;
  std::string skipped;
  bool has_histogram = false;
  bool indexed = false;                     // and so estimated without its histogram
  std::vector<JudgedPredicate> predicates;  // worst first

  double worst_q_error() const { return predicates.empty() ? 1 : predicates.front().q_error; }
};

struct Audit {
  double table_rows = 0;
  size_t sampled_rows = 0;
  std::vector<ColumnAudit> columns;  // worst first
};

// The larger of estimate/truth and truth/estimate. Shares under 0.1%, MySQL's floor, count as 0.1%.
double q_error(double estimated, double actual);

// The truth comes from the sample, or with `exact` from one scan of the table per column.
Audit audit_table(Server& server, const TableName& name, bool exact, uint64_t seed);

}  // namespace histkeeper
