#pragma once

#include "collectors/mysql_common/session.h"
#include "collectors/statistics.h"

namespace histkeeper {

// Runs UPDATE HISTOGRAM with `data`, or with `buckets` if that is empty; DROP HISTOGRAM if both are. With no columns,
// it runs a plain ANALYZE TABLE. Returns the errors that came as result rows.
Strings analyze_table(Session& session, const TableName& table, const Strings& columns, const std::string& data,
                      int buckets, bool replicate, const Stall& stall = {});

}  // namespace histkeeper
