#include "collectors/mysql/rereading.h"

#include <fmt/format.h>

namespace histkeeper {

bool reopen_table(MySqlSession& session, const TableName& table, const Stall& stall) {
  MySqlConnection& sql = session.connection;
  const std::string flush = "FLUSH LOCAL TABLES " + sql.qualified(table);
  // A read-only server grants no write lock. Under the lock, the statement may name no other table as filler.
  const bool may_lock = !sql.query_row("SELECT @@global.read_only").flag(0) &&
                        (!sql.mysql_traits().may_digest_prepared || sql.digests().admit(flush, 2));
  try {
    session.gate.pass(
        table, {.stall = stall, .fits_under_lock = [&](Duration /*limit*/) { return may_lock; }}, [&](bool is_locked) {
          sql.query(is_locked
                        ? sql.indirect(flush)
                        : fmt::format("FLUSH LOCAL TABLES {}{}", sql.digests().absent_tables(), sql.qualified(table)));
        });
    return true;
  } catch (const ServerError& error) {
    if (error.kind() != ServerError::Kind::Busy) throw;
    return false;
  }
}

}  // namespace histkeeper
