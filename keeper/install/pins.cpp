#include "keeper/install/pins.h"

#include "keeper/plan/column_transitions.h"
#include "keeper/plan/transitions.h"

namespace histkeeper {
namespace {

// Returns whether refreshes had been kept away from the statistic.
bool set_free(Custody& custody) {
  return offer_step(custody, CareStep::Unpin) || offer_step(custody, CareStep::Release);
}

}  // namespace

void pin_table(TableState& table, StatisticStates& states) {
  on_table_pinned(table, true);
  for (const auto& [id, custody] : states.custodies()) offer_step(*custody, CareStep::Release);
}

void unpin_table(TableState& table, StatisticStates& states) {
  on_table_pinned(table, false);
  for (const auto& [id, custody] : states.custodies()) {
    if (set_free(*custody) && id.is_histogram()) on_column_unpinned(table);
  }
}

void pin_column(ColumnState& column) {
  if (allows(column.custody, CareStep::Pin)) on_pinned(column);
}

void unpin_column(TableState& table, ColumnState& column) {
  if (set_free(column.custody) || offer_step(column.custody, CareStep::LiftBar)) on_column_unpinned(table);
}

}  // namespace histkeeper
