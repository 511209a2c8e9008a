#pragma once

#include "collectors/mysql_common/session.h"

namespace histkeeper {

// These change mysql.column_stats and mysql.table_stats for a table, in or out of the binary log.
void with_binary_log(Session& session, const TableName& table, bool replicate, const std::function<void()>& write);
void write_statistics(Session& session, const TableName& table, const Strings& statements, bool replicate);

}  // namespace histkeeper
