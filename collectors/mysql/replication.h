#pragma once

#include "collectors/mysql_common/connection.h"
#include "collectors/role.h"

namespace histkeeper {

// A query that has rows on a replica.
inline constexpr const char* kReplicaChannels =
    "SELECT 1 FROM performance_schema.replication_connection_configuration "
    "WHERE LEFT(channel_name, 18) <> 'group_replication_'";

bool is_mysql_replica(MySqlConnection& connection);
// Whether the server has other servers' transactions, while this account cannot see if it is still a replica.
bool may_be_unseen_replica(MySqlConnection& connection);
// Fills in the sources of a replica, and their addresses.
void find_mysql_sources(MySqlConnection& connection, Lineage& lineage);

}  // namespace histkeeper
