#include "collectors/mysql_common/explainer.h"

#include <fmt/format.h>

#include "collectors/mysql_common/values.h"

namespace histkeeper {

double CommonExplainer::expected_rows(const TableName& table, const std::string& where) {
  const Row plan = connection_.query_row(fmt::format("EXPLAIN {} SELECT * FROM {} WHERE {}",
                                                     connection_.is_mariadb() ? "EXTENDED" : "FORMAT=TRADITIONAL",
                                                     connection_.qualified(table), where));
  return plan.number(connection_.field_index("rows")) * plan.number(connection_.field_index("filtered")) / 100;
}

std::string CommonExplainer::constant(const Column& column, const std::string& value) {
  return sql_constant(connection_, column, value);
}

}  // namespace histkeeper
