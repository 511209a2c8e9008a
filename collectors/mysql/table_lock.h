#pragma once

#include <map>

#include "collectors/mysql_common/connection.h"

namespace histkeeper {

// LOCK TABLES ... WRITE on one table at a time. While it is held, nobody else has the table open. A wait for it holds
// new statements up, but leaves no trace once it is cancelled. The server frees it if this connection falls silent.
class TableLock {
 public:
  enum class Outcome : uint8_t {
    Taken,
    InUse,
    Unavailable,  // for want of a right, a second connection or a digest
  };

  explicit TableLock(MySqlConnection& connection) : connection_(connection) {}

  // Waits for `patience`, and for at least 25 ms.
  Outcome take(const TableName& table, Duration patience);
  // It does nothing if none is held, or if the connection has ended.
  void release();
  bool is_held_on(const TableName& table) const { return held_ == table; }

 private:
  Outcome try_statement(const TableName& table, const std::string& statement, Duration patience);
  // Whether that way of locking has lately been refused in the table's schema.
  bool was_refused(const std::string& way, const TableName& table) const;

  MySqlConnection& connection_;
  std::optional<TableName> held_;
  std::map<std::pair<std::string, std::string>, Stopwatch> refusals_;
};

// The grants with which locks on any number of tables share one digest.
std::string missing_filler_grants(MySqlConnection& connection);
// Whether the account may run a LOCK TABLES or a FLUSH that can hold nobody up.
bool may_run_unprepared(MySqlConnection& connection, const std::string& statement);
// The grant that the account lacks to lock the tables of that schema; empty if none.
std::string missing_lock_grant(MySqlConnection& connection, const std::string& schema);

}  // namespace histkeeper
