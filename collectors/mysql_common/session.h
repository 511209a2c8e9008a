#pragma once

#include "collectors/mysql/table_gate.h"
#include "collectors/mysql_common/binary_log.h"

namespace histkeeper {

// What the parts of one MySQL or MariaDB Server share.
struct Session {
  Session(const ServerOptions& options, const Stop& stop)
      : connection(options, stop), replicas(connection, binary_log, stop) {}

  // Runs ANALYZE, or a routine that does, and returns the text of each error that came as a result row.
  Strings run_analyze(const std::string& sql, const TableName& table, bool long_running);

  MySqlConnection connection;
  AdminRoutines routines{connection};
  BinaryLog binary_log{connection, routines};
  // These two serve MySQL alone.
  ListedReplicas replicas;
  TableGate gate{connection, replicas};
  int64_t own_analyzes = 0;  // so that the server's count of them shows other people's
};

}  // namespace histkeeper
