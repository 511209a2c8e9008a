// The order in which tables are served. Pure.
#pragma once

#include "store/table_state.h"

namespace histkeeper {

// Higher goes first, by the table's last plan. Waiting raises it without limit, so nothing starves.
double priority(const TableState& table, Instant now);

// Equals keep their order.
std::vector<TableName> most_urgent_first(std::vector<const TableState*> tables, Instant now);

}  // namespace histkeeper
