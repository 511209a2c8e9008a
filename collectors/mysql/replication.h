#pragma once

#include "collectors/mysql_common/connection.h"
#include "collectors/role.h"

namespace histkeeper {

bool is_mysql_replica(MySqlConnection& connection);
// Fills in the sources of a replica, and their addresses.
void find_mysql_sources(MySqlConnection& connection, Lineage& lineage);

}  // namespace histkeeper
