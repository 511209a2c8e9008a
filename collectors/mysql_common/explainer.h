#pragma once

#include "collectors/mysql_common/connection.h"
#include "collectors/sql_explainer.h"

namespace histkeeper {

class CommonExplainer : public SqlExplainer {
 public:
  explicit CommonExplainer(MySqlConnection& connection) : SqlExplainer(connection), connection_(connection) {}

  // Plans as the application's connections do. Where those cannot be seen, it plans with the column's own collation.
  std::vector<double> explain(const TableInfo& table, const Column& column,
                              const std::vector<Condition>& conditions) override;
  double expected_rows(const TableName& table, const std::string& where) override;
  using SqlExplainer::condition_sql;

 private:
  std::string constant(const Column& column, const std::string& value) override;

  MySqlConnection& connection_;
  std::optional<std::string> client_collation_;
  std::optional<Stopwatch> client_collation_age_;
};

}  // namespace histkeeper
