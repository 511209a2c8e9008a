// `pin` and `unpin` change only the store; the daemon, or the next `once`, follows.
#include <fmt/format.h>

#include "cli/context.h"
#include "cli/terminal.h"
#include "keeper/session/inventory.h"
#include "tools/pin/pin.h"

namespace histkeeper {
namespace {

int change_pin(const Arguments& arguments, bool pinned) {
  const Config config = configure(arguments);
  Store store(config.state, Store::Open::Existing);
  const Stop& stop = stop_on_signal();
  std::optional<Descriptor> lock;
  // A trial that holds the table has to end first.
  do {
    if (lock) {
      lock.reset();
      stop.sleep(std::chrono::milliseconds(100));
    }
    lock = store.lock_server(find_target(arguments, config, store).table.server, stop);
    if (!lock || stop.requested()) throw Error("stopped");
  } while (store.is_command_running(find_target(arguments, config, store).table.held_by));
  const Target target = find_target(arguments, config, store);
  set_pin(store, config, target.table, target.is_column ? target.columns.front().name : "", pinned, system_now());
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

int pin_command(const Arguments& arguments) { return change_pin(arguments, true); }
int unpin_command(const Arguments& arguments) { return change_pin(arguments, false); }

}  // namespace histkeeper
