#pragma once

#include "collectors/mysql_common/session.h"

namespace histkeeper {

// Closes a table, so that InnoDB rereads its stored figures. Returns false when other clients stay in the way. Throws a
// Denied error for want of a right.
bool reopen_table(Session& session, const TableName& table, const Stall& stall);

}  // namespace histkeeper
