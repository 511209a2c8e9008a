// `pin` and `unpin` change only the store; the daemon, or the next `once`, follows.
#include <fmt/format.h>

#include "cli/context.h"
#include "cli/terminal.h"
#include "keeper/plan/column_transitions.h"
#include "keeper/plan/index_transitions.h"
#include "keeper/plan/transitions.h"
#include "keeper/session/inventory.h"

namespace histkeeper {
namespace {

int set_pin(const Arguments& arguments, bool pinned) {
  const Config config = configure(arguments);
  Store store(config.state, Store::Open::Existing);
  const auto lock = wait_for_server_lock(store, Target(arguments, config, store).table.server, stop_on_signal());
  if (!lock) throw Error("stopped");
  Target target(arguments, config, store);  // again, now that nobody else can change it
  TableState& table = target.table;
  if (target.is_column && table.pinned && !pinned)
    throw UsageError(fmt::format("all of {} is pinned; unpin the table", table.name.text()));
  store.transaction([&] {
    bool was_pinned = false;
    for (ColumnState& column : target.columns) {
      was_pinned = was_pinned || column.is_pinned() || column.is_with_guard();
      if (target.is_column && !pinned && column.is_barred()) {
        was_pinned = true;
        on_bar_lifted(column);
      }
      pinned && (target.is_column || column.is_pinned()) ? on_pinned(column) : on_unpinned(column);
      store.save(column);
    }
    for (IndexState& index : target.is_column || pinned ? std::vector<IndexState>{} : store.indexes(table.id)) {
      if (index.care == IndexCare::HeldBack) on_released(index);
      store.save(index);
    }
    if (!target.is_column) on_table_pinned(table, pinned);
    if (was_pinned && !pinned) on_column_unpinned(table);
    on_record_doubted(table);
    on_revised(table);
    const Instant now = system_now();
    on_planned(table, decide(table, config.policy_for(table.server, table.name), {now}), now);
    store.save(table);
  });
  if (arguments.json) {
    print_json(target.json()
                   .set("column", target.is_column ? Json(target.columns.front().name) : Json())
                   .set("pinned", pinned));
  } else {
    print_line(target.text() +
               (pinned ? " is pinned: histkeeper will not refresh it" : " is unpinned: refreshes resume"));
  }
  return 0;
}

}  // namespace

int pin_command(const Arguments& arguments) { return set_pin(arguments, true); }
int unpin_command(const Arguments& arguments) { return set_pin(arguments, false); }

}  // namespace histkeeper
