#include "collectors/mysql/rereading.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace histkeeper {
namespace {

// InnoDB's own threads hold a table off and on. Between two tries, the clients that have waited catch up.
constexpr int kTries = 3;
constexpr Duration kPauseBetweenTries = std::chrono::milliseconds(100);

// Returns false if it had to wait for a lock.
bool run_at_once(MySqlConnection& connection, const TableName& table, const std::string& statement) {
  bool is_done = false;
  try {
    connection.giving_way({table}, Connection::Length::Moment, [&] {
      connection.query(statement);
      is_done = true;
    });
  } catch (const ServerError& error) {
    if (error.kind() != ServerError::Kind::Busy) throw;
  }
  return is_done;
}

// A FLUSH marks the table as old at once, even WITH READ LOCK. New statements then wait for the running ones, whether
// or not it is cancelled. A wait for the table's lock leaves no such trace, and under that lock nobody runs.
bool flush_under_lock(MySqlConnection& connection, const TableName& table,
                      const std::function<bool(const std::string&)>& take_lock) {
  const std::string name = connection.qualified(table);
  bool is_locked = false;
  try {
    is_locked = take_lock(fmt::format("LOCK TABLES {} WRITE", name));
    if (is_locked) connection.query("FLUSH LOCAL TABLES " + name);
  } catch (const ServerError& error) {
    if (!error.ends_connection()) connection.query("UNLOCK TABLES");
    throw;
  }
  connection.query("UNLOCK TABLES");
  return is_locked;
}

// A read-only server grants no write lock.
bool flush_when_unused(MySqlConnection& connection, const TableName& table) {
  const std::string users = fmt::format("SHOW OPEN TABLES FROM {} WHERE `Table` = {} AND `In_use` > 0",
                                        connection.identifier(table.schema), connection.literal(table.table));
  for (int i = 0; i < kLooksForFreeMoment && (i == 0 || connection.pause(kPauseBetweenLooks)); ++i) {
    if (!connection.query(users).empty()) continue;
    return connection.try_query("FLUSH LOCAL TABLES " + connection.qualified(table), {ServerError::Kind::Busy})
        .has_value();
  }
  return false;
}

bool wait_for_lock(MySqlConnection& connection, const std::string& statement, Duration limit) {
  connection.query(fmt::format("SET lock_wait_timeout = {}", std::floor(to_seconds(limit))));
  using Kind = ServerError::Kind;
  const bool is_locked =
      connection.try_query(statement, {Kind::Busy, Kind::Denied, Kind::Missing, Kind::Statement}).has_value();
  connection.query("SET lock_wait_timeout = 1");
  return is_locked;
}

}  // namespace

bool reopen_table(MySqlConnection& connection, const TableName& table, const Stall& stall) {
  if (connection.query_row("SELECT @@global.read_only").flag(0)) return flush_when_unused(connection, table);
  for (int i = 0; i < kTries && (i == 0 || connection.pause(kPauseBetweenTries)); ++i) {
    if (flush_under_lock(connection, table,
                         [&](const std::string& lock) { return run_at_once(connection, table, lock); }))
      return true;
  }
  const Duration limit = std::min(stall.allowed, connection.options().query_timeout);
  return limit >= std::chrono::seconds(1) && stall.slow_call < limit &&
         flush_under_lock(
             connection, table, [&](const std::string& lock) { return wait_for_lock(connection, lock, limit); });
}

}  // namespace histkeeper
