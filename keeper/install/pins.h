// Pins keep histkeeper from changing a statistic, or all statistics of a table. These functions save nothing.
#pragma once

#include "keeper/record/statistic_states.h"

namespace histkeeper {

// Pinning or unpinning a table ends the guard's tests and holds in it, whatever their kind of statistic.
void pin_table(TableState& table, StatisticStates& states);
// This also unpins each of the table's statistics. A bar stays.
void unpin_table(TableState& table, StatisticStates& states);

// A column that is barred stays so.
void pin_column(ColumnState& column);
// This also ends a test, a hold or a bar.
void unpin_column(TableState& table, ColumnState& column);

}  // namespace histkeeper
