#include "collectors/mysql_common/explainer.h"

#include <fmt/format.h>

#include "collectors/mysql_common/client_collation.h"
#include "collectors/mysql_common/values.h"

namespace histkeeper {

std::vector<double> CommonExplainer::explain(const TableInfo& table, const Column& column,
                                             const std::vector<Condition>& conditions) {
  constexpr Duration kCollationLife = std::chrono::minutes(10);
  if (column.collation.empty() || !depends_on_collation(connection_))
    return SqlExplainer::explain(table, column, conditions);
  if (!client_collation_age_ || client_collation_age_->elapsed() > kCollationLife) {
    client_collation_ = usual_client_collation(connection_);
    client_collation_age_.emplace();
  }
  const auto restore = [&] { connection_.query("SET NAMES utf8mb4"); };
  connection_.query("SET collation_connection = " + connection_.literal(client_collation_.value_or(column.collation)));
  std::vector<double> shares;
  try {
    shares = SqlExplainer::explain(table, column, conditions);
  } catch (const Error& error) {
    if (!ends_connection(error)) restore();
    throw;
  }
  restore();
  return shares;
}

double CommonExplainer::expected_rows(const TableName& table, const std::string& where) {
  const Row plan = connection_.query_row(
      fmt::format("{} SELECT * FROM {} WHERE {}", connection_.flavor().explain, connection_.qualified(table), where));
  return plan.number(connection_.field_index("rows")) * plan.number(connection_.field_index("filtered")) / 100;
}

std::string CommonExplainer::constant(const Column& column, const std::string& value) {
  return sql_constant(connection_, column, value);
}

}  // namespace histkeeper
