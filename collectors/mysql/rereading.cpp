#include "collectors/mysql/rereading.h"

#include <fmt/format.h>

#include <cmath>

namespace histkeeper {
namespace {

// A plain FLUSH marks the table as old at once, and new statements then wait for the running ones even if it is
// cancelled. With READ LOCK it first waits for the table's lock, and a cancelled wait leaves no trace.
std::string flush_statement(const Connection& connection, const TableName& table) {
  return fmt::format("FLUSH LOCAL TABLES {} WITH READ LOCK", connection.qualified(table));
}

bool flush_at_once(MySqlConnection& connection, const TableName& table) {
  bool is_done = false;
  try {
    connection.giving_way({table}, Connection::Length::Moment, [&] {
      connection.query(flush_statement(connection, table));
      is_done = true;
    });
  } catch (const ServerError& error) {
    if (error.kind() != ServerError::Kind::Busy) throw;
  }
  connection.query("UNLOCK TABLES");
  return is_done;
}

}  // namespace

bool reopen_table(MySqlConnection& connection, const TableName& table, const Stall& stall) {
  // InnoDB's own threads hold a table off and on. Between two tries, the clients that have waited catch up.
  constexpr int kTries = 3;
  constexpr Duration kPause = std::chrono::milliseconds(100);
  for (int i = 0; i < kTries && (i == 0 || connection.pause(kPause)); ++i) {
    if (flush_at_once(connection, table)) return true;
  }
  const Duration limit = std::min(stall.allowed, connection.options().query_timeout);
  if (limit < std::chrono::seconds(1) || stall.slow_call >= limit) return false;

  connection.query(fmt::format("SET lock_wait_timeout = {}", std::floor(to_seconds(limit))));
  const bool is_done =
      connection
          .try_query(flush_statement(connection, table),
                     {ServerError::Kind::Busy, ServerError::Kind::Missing, ServerError::Kind::Statement})
          .has_value();
  connection.query("UNLOCK TABLES");
  connection.query("SET lock_wait_timeout = 1");
  return is_done;
}

}  // namespace histkeeper
