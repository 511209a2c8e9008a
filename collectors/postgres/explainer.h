#pragma once

#include "collectors/sql_explainer.h"

namespace histkeeper {

class PostgresExplainer : public SqlExplainer {
 public:
  explicit PostgresExplainer(Connection& connection) : SqlExplainer(connection), connection_(connection) {}

  double planned_rows(const std::string& query);
  std::string condition_sql(const Column& column, const Condition& condition) override;

 private:
  double expected_rows(const TableName& table, const std::string& where) override;
  std::string constant(const Column& column, const std::string& value) override;

  // Empty for the catalog.
  std::string operator_schema(const Column& column);

  Connection& connection_;
};

}  // namespace histkeeper
