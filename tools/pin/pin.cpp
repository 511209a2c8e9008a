#include "tools/pin/pin.h"

#include <fmt/format.h>

#include "keeper/install/pins.h"
#include "keeper/plan/transitions.h"

namespace histkeeper {

void set_pin(Store& store, const Config& config, TableState table, const std::string& column, bool pinned,
             Instant now) {
  if (!column.empty() && table.pinned && !pinned)
    throw UsageError(fmt::format("all of {} is pinned; unpin the table", table.name.text()));
  StatisticStates states(store, table.id);
  if (column.empty()) {
    pinned ? pin_table(table, states) : unpin_table(table, states);
  } else {
    pinned ? pin_column(states.columns.at(column)) : unpin_column(table, states.columns.at(column));
  }
  on_record_doubted(table);
  on_revised(table);
  on_planned(table, decide(table, config.policy_for(table.server, table.name), {now}), now);
  states.save(table);
}

}  // namespace histkeeper
