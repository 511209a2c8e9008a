#include "collectors/server.h"

#include <fmt/format.h>

#include "collectors/mariadb/server.h"
#include "collectors/mysql/server.h"
#include "collectors/postgres/server.h"

namespace histkeeper {

bool is_engine_form_of(const std::string& engine_form, std::string_view engine) {
  return !engine_form.empty() && Json::parse(engine_form).at("engine").text() == engine;
}

void Server::require_writable() {
  if (const std::string reason = read_only_reason(); !reason.empty())
    throw ServerError(ServerError::Kind::Busy, reason);
}

std::string Server::condition_sql(const Column& column, const Condition& condition) {
  const std::string name = connection().identifier(column.name);
  // PostgreSQL counts NULLs toward "= false" whatever its statistics say.
  if (column.base_type == "boolean" && condition.values.size() == 1)
    return name + (condition.values[0] == "true" ? " IS TRUE" : " IS FALSE");
  Strings values;
  for (const std::string& value : condition.values) values.push_back(constant(column, value));
  switch (condition.kind) {
    case Condition::Kind::IsNull:
      return name + " IS NULL";
    case Condition::Kind::AtLeast:
      return fmt::format("{} >= {}", name, values.at(0));
    case Condition::Kind::Between:
      return fmt::format("{} BETWEEN {} AND {}", name, values.at(0), values.at(1));
    default:
      return values.size() == 1 ? fmt::format("{} = {}", name, values[0])
                                : fmt::format("{} IN ({})", name, join(values, ", "));
  }
}

std::vector<double> Server::count(const TableInfo& table, const Column& column,
                                  const std::vector<Condition>& conditions) {
  std::string sql = "SELECT COUNT(*)";
  for (const Condition& condition : conditions)
    sql += fmt::format(", COUNT(CASE WHEN {} THEN 1 END)", condition_sql(column, condition));
  const Row counts =
      connection().query_giving_way(sql + " FROM " + connection().qualified(table.name), table.name).at(0);
  std::vector<double> shares;
  for (size_t i = 1; i <= conditions.size(); ++i) shares.push_back(counts.number(i) / std::max(counts.number(0), 1.0));
  return shares;
}

std::unique_ptr<Server> connect_server(const ServerOptions& options, const Stop& stop) {
  if (options.endpoint.protocol == Protocol::Postgres) return std::make_unique<PostgresServer>(options, stop);
  auto connection = std::make_unique<FamilyConnection>(options, stop);
  if (connection->is_mariadb()) return std::make_unique<MariaDbServer>(std::move(connection));
  return std::make_unique<MySqlServer>(std::move(connection));
}

}  // namespace histkeeper
