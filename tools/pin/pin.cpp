#include "tools/pin/pin.h"

#include <fmt/format.h>

#include "keeper/plan/column_transitions.h"
#include "keeper/plan/index_transitions.h"
#include "keeper/plan/transitions.h"

namespace histkeeper {

void set_pin(Store& store, const Config& config, TableState table, const std::string& name, bool pinned, Instant now) {
  if ((!name.empty()) && table.pinned && !pinned)
    throw UsageError(fmt::format("all of {} is pinned; unpin the table", table.name.text()));
  store.transaction([&] {
    bool was_pinned = false;
    for (ColumnState& column : store.columns(table.id)) {
      if (!name.empty() && column.name != name) continue;
      was_pinned = was_pinned || column.is_pinned() || column.is_with_guard();
      if ((!name.empty()) && !pinned && column.is_barred()) {
        was_pinned = true;
        on_bar_lifted(column);
      }
      pinned && ((!name.empty()) || column.is_pinned()) ? on_pinned(column) : on_unpinned(column);
      store.save(column);
    }
    for (IndexState& index : (!name.empty()) || pinned ? std::vector<IndexState>{} : store.indexes(table.id)) {
      if (index.care == IndexCare::HeldBack) on_released(index);
      store.save(index);
    }
    if (!(!name.empty())) on_table_pinned(table, pinned);
    if (was_pinned && !pinned) on_column_unpinned(table);
    on_record_doubted(table);
    on_revised(table);

    on_planned(table, decide(table, config.policy_for(table.server, table.name), {now}), now);
    store.save(table);
  });
}

}  // namespace histkeeper
