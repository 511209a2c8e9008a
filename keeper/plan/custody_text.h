#pragma once

#include "store/column_state.h"

namespace histkeeper {

// Why the statistic has its care, as a clause for people. Empty if there is nothing to say.
std::string describe_cause(StatisticKind kind, const Custody& custody);
// The same for a list of columns, where it also has to say that the histogram is held back.
std::string care_text(const ColumnState& column);

}  // namespace histkeeper
