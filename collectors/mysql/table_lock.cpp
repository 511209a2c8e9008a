#include "collectors/mysql/table_lock.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace histkeeper {
namespace {

// An administrator may grant the right at any time.
constexpr Duration kRefusalLife = std::chrono::minutes(1);

}  // namespace

bool TableLock::was_refused(const std::string& way, const TableName& table) const {
  const auto found = refusals_.find({way, table.schema});
  return found != refusals_.end() && found->second.elapsed() < kRefusalLife;
}

TableLock::Outcome TableLock::try_statement(const TableName& table, const std::string& statement, Duration patience) {
  const bool is_long = patience >= std::chrono::seconds(1);
  connection_.set_holding(true);
  if (is_long) connection_.query(fmt::format("SET lock_wait_timeout = {:.0f}", std::ceil(to_seconds(patience))));
  // The lock may be granted just as the wait is cancelled, so it counts as held until it has been released.
  held_ = table;
  Outcome outcome = Outcome::Taken;
  try {
    connection_.giving_way({table}, Connection::Length::Moment, [&] { connection_.query(statement); }, patience);
  } catch (const ServerError& error) {
    if (!connection_.is_usable()) throw;
    outcome = error.kind() == ServerError::Kind::Busy ? Outcome::InUse : Outcome::Unavailable;
    release();
  }
  if (is_long) connection_.query("SET lock_wait_timeout = 1");
  return outcome;
}

TableLock::Outcome TableLock::take(const TableName& table, Duration patience) {
  const std::string plain = fmt::format("LOCK TABLES {} WRITE", connection_.qualified(table));
  Digests& digests = connection_.digests();
  Outcome outcome = Outcome::Unavailable;
  const auto try_way = [&](const std::string& way, const std::string& statement) {
    outcome = try_statement(table, statement, patience);
    if (outcome == Outcome::Unavailable) refusals_[{way, table.schema}] = {};
  };
  // LOCK TABLES has a place for filler only in an alias. sys.version is a view of no table, so nobody waits for it.
  if (digests.are_kept() && !was_refused("shared", table)) {
    try_way("shared", fmt::format("/* histkeeper: {} */ LOCK TABLES sys.version AS {} READ, {} WRITE",
                                  replace_all(plain, "*", "?"), digests.overlong_name(), connection_.qualified(table)));
  }
  if (outcome == Outcome::Unavailable && !was_refused("plain", table) && digests.admit(plain, 1))
    try_way("plain", plain);
  return outcome;
}

void TableLock::release() {
  if (!std::exchange(held_, std::nullopt) || !connection_.is_usable()) return;
  connection_.query("UNLOCK TABLES");
  connection_.set_holding(false);
}

bool may_run_unprepared(MySqlConnection& connection, const std::string& statement) {
  try {
    connection.query(statement);
  } catch (const ServerError& error) {
    if (error.ends_connection()) throw;
    return error.kind() != ServerError::Kind::Denied;  // rights are checked before all else
  }
  connection.query("UNLOCK TABLES");
  return true;
}

std::string missing_lock_grant(MySqlConnection& connection, const std::string& schema) {
  const std::string probe = "LOCK TABLES " + connection.qualified({schema, "no such table"}) + " READ";
  if (!connection.digests().admit(probe, 1) || may_run_unprepared(connection, probe)) return "";
  return fmt::format("GRANT LOCK TABLES{} TO {};", connection.on_schema(schema), connection.account());
}

std::string missing_filler_grants(MySqlConnection& connection) {
  if (!connection.digests().are_kept() || may_run_unprepared(connection, "LOCK TABLES sys.version READ")) return "";
  return fmt::format("GRANT SELECT ON sys.version TO {0}; GRANT LOCK TABLES ON sys.* TO {0};", connection.account());
}

}  // namespace histkeeper
