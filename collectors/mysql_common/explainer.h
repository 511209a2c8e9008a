#pragma once

#include "collectors/mysql_common/connection.h"
#include "collectors/sql_explainer.h"

namespace histkeeper {

class CommonExplainer : public SqlExplainer {
 public:
  explicit CommonExplainer(MySqlConnection& connection) : SqlExplainer(connection), connection_(connection) {}

  double expected_rows(const TableName& table, const std::string& where) override;
  using SqlExplainer::condition_sql;

 private:
  std::string constant(const Column& column, const std::string& value) override;

  MySqlConnection& connection_;
};

}  // namespace histkeeper
