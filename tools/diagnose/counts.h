// Sets the optimizer's estimates for a table's conditions beside true counts, within a few seconds for all tables.
#pragma once

#include "tools/session/manual_session.h"

namespace histkeeper {

// A query on one table, and its rows.
struct Probe {
  TrialQuery query;
  double estimated = 0;
  std::optional<double> counted;  // nothing if the time did not suffice
  bool is_lower_bound = false;

  double error() const;
  // "rows estimated 5, counted 120,000"
  std::string figures() const;
};

// The conditions on the same columns or expression, which the optimizer estimates together.
struct CountedCondition {
  std::vector<Term> terms;
  Strings columns;
  Strings expressions;
  Probe probe;

  std::string sql() const;
};

struct TableCounts {
  Probe all_rows;
  std::vector<CountedCondition> conditions;
  std::optional<CountedCondition> together;  // where there are several
  Strings uncounted;
};

class ConditionCounter {
 public:
  // The conditions come from a plan of `query`.
  ConditionCounter(ManualSession& session, const TrialQuery& query) : session_(session), query_(query) {}

  // Nothing if the table cannot be asked. `sampled_rows` stand in for a count of a large one.
  std::optional<TableCounts> count(const TableAccess& access, std::optional<double> sampled_rows);
  // Asks the optimizer again, with the statistics that it has now.
  std::optional<double> estimate(const Probe& probe) const;

 private:
  TrialQuery query_for(const std::string& sql, const TableName& table) const;
  std::optional<Probe> probe(const TableAccess& access, const std::string& where) const;
  std::optional<Row> select(const std::string& sql, const TableName& table);
  bool count_in_one_scan(const TableAccess& access, TableCounts& counts);
  void count_bounded(const TableAccess& access, CountedCondition& condition);

  ManualSession& session_;
  const TrialQuery& query_;
  Duration spent_{};
};

}  // namespace histkeeper
