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
  Obstacle skipped;
  bool has_histogram = false;
  bool indexed = false;                     // and so estimated without its histogram
  std::vector<JudgedPredicate> predicates;  // worst first

  double worst_q_error() const { return predicates.empty() ? 1 : predicates.front().q_error; }
};

struct Audit {
  double table_rows = 0;
  double expected_rows = 0;  // by the optimizer, whose shares are of these
  size_t sampled_rows = 0;
  std::vector<ColumnAudit> columns;  // worst first

  double worst_q_error() const { return columns.empty() ? 1 : columns.front().worst_q_error(); }
  // Beyond the roughness of a server's own count.
  bool has_wrong_row_count() const;
};

// The truth comes from the sample, or with `exact` from one scan of the table per column.
Audit audit_table(Server& server, const TableName& name, bool exact, uint64_t seed);

}  // namespace histkeeper
