#include "collectors/postgres/explainer.h"

#include <fmt/format.h>

namespace histkeeper {

double PostgresExplainer::expected_rows(const TableName& table, const std::string& where) {
  return planned_rows(fmt::format("SELECT FROM {} WHERE {}", connection_.qualified(table), where));
}

double PostgresExplainer::planned_rows(const std::string& query) {
  const Row plan = connection_.query_row("EXPLAIN (FORMAT JSON) " + query);
  return Json::parse(valid_utf8(plan.text(0))).items().at(0).at("Plan").at("Plan Rows").as_number();
}

std::string PostgresExplainer::constant(const Column& column, const std::string& value) {
  return connection_.literal(value) + "::" + column.base_type;
}

// The connection's search path has only the catalog, and so not an extension's operators.
std::string PostgresExplainer::operator_schema(const Column& column) {
  if (column.base_type.find('.') == std::string::npos) return "";
  return join(connection_.query(fmt::format(
                  "SELECT oprnamespace::regnamespace FROM pg_operator JOIN pg_type t ON t.oid = oprleft AND "
                  "typnamespace = oprnamespace WHERE oprname = '=' AND oprleft = oprright AND t.oid = {}::regtype",
                  connection_.literal(column.base_type))),
              "", [](const Row& row) { return row.text(0); });
}

// PostgreSQL counts NULLs toward "= false" whatever its statistics say.
std::string PostgresExplainer::condition_sql(const Column& column, const Condition& condition) {
  if (const std::string schema = operator_schema(column);
      !schema.empty() && condition.kind != Condition::Kind::IsNull) {
    const auto compare = [&](const char* symbol, const std::string& value) {
      return fmt::format("{} OPERATOR({}.{}) {}", connection_.identifier(column.name), schema, symbol,
                         constant(column, value));
    };
    if (condition.kind == Condition::Kind::In)
      return "(" + join(condition.values, " OR ", [&](const std::string& value) { return compare("=", value); }) + ")";
    return compare(">=", condition.values.at(0)) +
           (condition.values.size() > 1 ? " AND " + compare("<=", condition.values[1]) : "");
  }
  if (column.base_type != "boolean" || condition.values.size() != 1)
    return SqlExplainer::condition_sql(column, condition);
  return connection_.identifier(column.name) + (condition.values[0] == "true" ? " IS TRUE" : " IS FALSE");
}

}  // namespace histkeeper
