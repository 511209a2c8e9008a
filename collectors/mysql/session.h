#pragma once

#include "collectors/mysql/table_gate.h"
#include "collectors/mysql_common/session.h"

namespace histkeeper {

// What the parts of one MySQL Server share, beyond what they have in common with MariaDB's.
struct MySqlSession : Session {
  MySqlSession(std::unique_ptr<MySqlConnection> opened, const Stop& stop)
      : Session(std::move(opened)), replicas(connection, binary_log, stop) {}

  ListedReplicas replicas;
  TableGate gate{connection, replicas};
};

}  // namespace histkeeper
