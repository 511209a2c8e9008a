#pragma once

#include "collectors/mysql/session.h"

namespace histkeeper {

// Closes a table, so that InnoDB rereads its stored figures. Returns false when other clients stay in the way. Throws a
// Denied error for want of a right.
bool reopen_table(MySqlSession& session, const TableName& table, const Stall& stall);

}  // namespace histkeeper
