#pragma once

#include "collectors/mysql_common/binary_log.h"

namespace histkeeper {

// What the parts of one MySQL or MariaDB Server share.
struct Session {
  explicit Session(std::unique_ptr<MySqlConnection> opened) : owned(std::move(opened)) {}

  // Runs ANALYZE, or a routine that does, and returns the text of each error that came as a result row.
  Strings run_analyze(const std::string& sql, const TableName& table, bool long_running);

  std::unique_ptr<MySqlConnection> owned;
  MySqlConnection& connection = *owned;
  AdminRoutines routines{connection};
  BinaryLog binary_log{connection, routines};
  int64_t own_analyzes = 0;  // so that the server's count of them shows other people's
};

}  // namespace histkeeper
