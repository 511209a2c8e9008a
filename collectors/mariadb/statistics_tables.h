#pragma once

#include "collectors/mysql_common/session.h"

namespace histkeeper {

// Changes a table's rows in the statistics tables of the schema mysql, in or out of the binary log.
void write_statistics(Session& session, const TableName& table, const Strings& statements, bool replicate);

}  // namespace histkeeper
