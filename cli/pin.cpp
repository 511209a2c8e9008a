// `pin` and `unpin` change only the store; the daemon, or the next `once`, follows.
#include <fmt/format.h>

#include "cli/context.h"
#include "cli/terminal.h"
#include "keeper/session/inventory.h"
#include "tools/pin/pin.h"

namespace histkeeper {
namespace {

int set_pin(const Arguments& arguments, bool pinned) {
  const Config config = configure(arguments);
  Store store(config.state, Store::Open::Existing);
  const auto lock = wait_for_server_lock(store, find_target(arguments, config, store).table.server, stop_on_signal());
  if (!lock) throw Error("stopped");
  const Target target = find_target(arguments, config, store);  // again, now that nobody else can change it

  histkeeper::set_pin(store, config, target.table, target.is_column ? target.columns.front().name : "", pinned,
                      system_now());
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
