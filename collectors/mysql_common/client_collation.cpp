#include "collectors/mysql_common/client_collation.h"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "collectors/mysql_common/definitions.h"

namespace histkeeper {
namespace {

// The server copies all variables of each connection that it is asked about.
constexpr int kConnectionsAsked = 40;
constexpr size_t kColumnsNamed = 3;

std::string charset_of(const std::string& collation) { return collation.substr(0, collation.find('_')); }

// By collation, how many connections have it. Those that use the URL's schemas, and were active last, come first.
std::map<std::string, int> client_collations(MySqlConnection& connection) {
  const auto visible = [&](const std::string& query) {
    return connection.try_query(query, {ServerError::Kind::Denied, ServerError::Kind::Missing}).value_or(Rows{});
  };
  const Strings& schemas = connection.options().schemas;
  const Rows threads = visible(fmt::format(
      "SELECT thread_id, {} AS is_near FROM performance_schema.threads WHERE name = 'thread/sql/one_connection' AND "
      "processlist_user IS NOT NULL AND processlist_command NOT LIKE 'Binlog%' AND processlist_id NOT IN ("
      "SELECT processlist_id FROM performance_schema.session_account_connect_attrs "
      "WHERE attr_name = 'program_name' AND attr_value = 'histkeeper') "
      "ORDER BY is_near DESC, processlist_time LIMIT {}",
      schemas.empty() ? "processlist_db IS NOT NULL"
                      : "COALESCE(processlist_db IN (" + connection.literals(schemas) + "), FALSE)",
      kConnectionsAsked));
  std::map<std::string, int> counts;
  for (const Row& thread : threads) {
    if (thread.flag(1) != threads.front().flag(1)) break;
    for (const Row& row : visible(fmt::format("SELECT variable_value FROM performance_schema.variables_by_thread WHERE "
                                              "thread_id = {} AND variable_name = 'collation_connection'",
                                              thread.integer(0))))
      ++counts[row.text(0)];
  }
  return counts;
}

struct TextColumn {
  std::string name;
  std::string collation;
};

std::vector<TextColumn> text_columns(MySqlConnection& connection, const std::vector<TableName>& tables) {
  const std::set<TableName> wanted(tables.begin(), tables.end());
  std::set<std::string> schemas;
  for (const TableName& table : tables) schemas.insert(table.schema);
  std::vector<TextColumn> columns;
  for (const std::string& schema : schemas) {
    const std::string scope =
        tables.size() == 1 ? names_table(connection, tables.front()) : "table_schema = " + connection.literal(schema);
    for (const Row& row :
         connection.query("SELECT table_name, column_name, collation_name FROM information_schema.columns WHERE "
                          "collation_name IS NOT NULL AND data_type NOT IN ('enum', 'set') AND "
                          "column_key NOT IN ('PRI', 'UNI') AND " +
                          scope + " ORDER BY 1, ordinal_position")) {
      const TableName table{schema, row.text(0)};
      if (wanted.contains(table)) columns.push_back({table.text() + "." + row.text(1), row.text(2)});
    }
  }
  return columns;
}

std::vector<TextColumn> ignored_under(const std::string& collation, std::vector<TextColumn> columns) {
  std::erase_if(columns, [&](const TextColumn& column) {
    return column.collation == collation ||
           (charset_of(column.collation) != charset_of(collation) && collation != "binary");
  });
  return columns;
}

std::string describe(const std::vector<TextColumn>& columns) {
  const std::span named(columns.data(), std::min(columns.size(), kColumnsNamed));
  const std::string names = join(named, ", ", [](const TextColumn& column) { return column.name; });
  return named.size() == columns.size() ? names : fmt::format("{} and {} more", names, columns.size() - named.size());
}

std::string cure_for(const TextColumn& column) {
  return fmt::format("`SET NAMES {} COLLATE {}`", charset_of(column.collation), column.collation);
}

}  // namespace

bool depends_on_collation(const MySqlConnection& connection) {
  return !connection.mariadb_traits().converts_collations && !connection.mysql_traits().converts_collations;
}

std::optional<std::string> usual_client_collation(MySqlConnection& connection) {
  const auto counts = depends_on_collation(connection) ? client_collations(connection) : std::map<std::string, int>{};
  if (counts.empty()) return std::nullopt;
  return std::ranges::max_element(counts, {}, [](const auto& entry) { return entry.second; })->first;
}

std::optional<Risk> find_collation_risk(MySqlConnection& connection, const std::vector<TableName>& tables) {
  if (!depends_on_collation(connection)) return std::nullopt;
  const std::vector<TextColumn> columns = text_columns(connection, tables);
  if (columns.empty()) return std::nullopt;
  const std::string fact =
      fmt::format("MySQL {} ignores a text column's histogram unless the connection has the column's collation",
                  connection.version());
  const std::map<std::string, int> counts = client_collations(connection);
  Strings findings;
  for (const auto& [collation, count] : counts) {
    const std::vector<TextColumn> ignored = ignored_under(collation, columns);
    if (ignored.empty()) continue;
    findings.push_back(
        fmt::format("{} connection(s) use {}, and so get no use of the histograms of {}. Have them run {}", count,
                    collation, describe(ignored), cure_for(ignored.front())));
  }
  if (!findings.empty()) return Risk{fact + ". " + join(findings, ". ")};
  if (!counts.empty()) return std::nullopt;
  const std::string usual = connection.query_row("SELECT @@global.collation_connection").text(0);
  const std::vector<TextColumn> ignored = ignored_under(usual, columns);
  if (ignored.empty()) return std::nullopt;
  return Risk{fmt::format(
      "{}. This account sees no other client's connection now. One with the server's default, {}, gets no use of the "
      "histograms of {} unless it runs {}",
      fact, usual, describe(ignored), cure_for(ignored.front()))};
}

}  // namespace histkeeper
