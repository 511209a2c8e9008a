// MariaDB's optimizer reads mysql.column_stats only when it opens a table, or after an ANALYZE of its own.
#pragma once

#include "collectors/mysql_common/session.h"
#include "collectors/statistics.h"

namespace histkeeper {

// Tries the cheapest way first: a flush at a free moment; an ANALYZE of no column, which waits for nobody but scans the
// table; and for a rollback, a flush that waits. Returns whether one got through.
bool make_optimizer_reread(Session& session, const TableName& table, const FlushOptions& options);

// Why neither of the first two ways is open just now. It may flush the table to find out.
Obstacle rereading_obstacle(Session& session, const TableName& table, const FlushOptions& options);

}  // namespace histkeeper
