// What else than statistics may have changed a statement's cost.
#pragma once

#include "daemon/guard/known_statement.h"

namespace histkeeper {

// A sentence on the index that was added or dropped with this period.
std::string describe_index_change(const TableName& table, const Period& period);

// A sentence on the cause, if the calls since the install differ from the baseline and something else explains that:
// a new or dropped index, the size of a table, or the rows that the calls ask for. Otherwise it is empty.
std::string other_cause(const KnownStatement& known);

}  // namespace histkeeper
