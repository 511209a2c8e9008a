// Judges the optimizer's estimates for a table, changing nothing.
#pragma once

#include "collectors/server.h"
#include "store/index_state.h"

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

  // Distinct values, by its histogram and by the sample; 0 without one.
  double expected_distinct = 0;
  double sampled_distinct = 0;

  double worst_q_error() const { return predicates.empty() ? 1 : predicates.front().q_error; }
};

// A statistic other than a column's shares that is far off.
struct Misestimate {
  std::string subject;
  double estimated = 0;
  double actual = 0;
  std::string text;  // with the way out, unless that is a refresh
  double q_error() const { return factor_between(estimated, actual); }
};

struct Audit {
  double table_rows = 0;
  double expected_rows = 0;  // by the optimizer, whose shares are of these
  size_t sampled_rows = 0;
  std::vector<ColumnAudit> columns;  // worst first

  std::vector<IndexState> indexes;
  std::vector<Misestimate> misestimates;  // worst first
  Strings unjudged;                       // statistics other than those of columns

  double worst_column_error() const { return columns.empty() ? 1 : columns.front().worst_q_error(); }
  double worst_q_error() const {
    return std::max(worst_column_error(), misestimates.empty() ? 1 : misestimates.front().q_error());
  }
  // Whether the count is further off than a server's rough count usually is.
  bool has_wrong_row_count() const;
};

// The truth comes from the sample, or with `exact` from one scan of the table per column and prefix of an index.
Audit audit_table(Server& server, const TableName& name, bool exact, double most_scanned_bytes, uint64_t seed);

}  // namespace histkeeper
