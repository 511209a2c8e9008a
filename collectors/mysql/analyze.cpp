#include "collectors/mysql/analyze.h"

#include <fmt/format.h>
#include <algorithm>

namespace histkeeper {
namespace {

// MySQL 8.0 closes the table to reread its histograms, and new queries then wait for the old ones (Bug#34288890).
// A statement is taken to go on for as long as it has run, unless that is about the length of the slow calls.
void give_way_to_long_statements(MySqlConnection& connection, const TableName& table, const Stall& stall) {
  if (connection.mysql_traits().changes_open_tables) return;
  const double allowed = to_seconds(stall.allowed);
  const double slow_call = allowed > 0 ? to_seconds(stall.slow_call) : 0;
  const Rows running = connection.query(
      fmt::format("SELECT 1 FROM information_schema.processlist WHERE command <> 'Sleep' AND id <> CONNECTION_ID() AND "
                  "(time >= {} OR time < {}) AND LOCATE({}, info) > 0",
                  std::max({1.0, allowed, 2 * slow_call}), slow_call - allowed, connection.literal(table.table)));
  if (!running.empty()) throw ServerError(ServerError::Kind::Busy, "a long statement is using the table");
}

}  // namespace

Strings analyze_table(Session& session, const TableName& table, const Strings& columns, const std::string& data,
                      int buckets, bool replicate, const Stall& stall) {
  give_way_to_long_statements(session.connection, table, stall);
  MySqlConnection& sql = session.connection;
  const bool long_running = buckets > 0 || columns.empty();
  const bool logged = replicate && session.binary_log.is_on();
  std::string action =
      fmt::format("{} HISTOGRAM ON {}", data.empty() && buckets == 0 ? "DROP" : "UPDATE", sql.identifiers(columns));
  if (columns.empty()) action.clear();
  if (!data.empty()) action += " USING DATA " + sql.literal(data);
  if (buckets > 0) action += fmt::format(" WITH {} BUCKETS", buckets);
  const std::string statement =
      fmt::format("ANALYZE {}TABLE {} {}", replicate ? "" : "LOCAL ", sql.qualified(table), action);
  if (logged) session.binary_log.attribute_to(table.schema);
  if (!session.routines.has("change_histograms")) return session.run_analyze(statement, table, long_running);

  // The routine prefers this to its arguments, since it keeps the default database.
  sql.query("PREPARE histkeeper_analyze FROM " + sql.literal(logged ? statement : "DO 0"));
  try {
    return session.run_analyze(
        fmt::format("CALL histkeeper_admin.change_histograms({}, {}, {}, {}, {}, {})", sql.literal(table.schema),
                    sql.literal(table.table), sql.literal(Json::array_of(columns).dump()),
                    data.empty() ? "NULL" : sql.literal(data), buckets, replicate),
        table, long_running);
  } catch (const ServerError&) {
    sql.note_statement(statement);
    throw;
  }
}

}  // namespace histkeeper
