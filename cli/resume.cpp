// `resume` changes only the store; the daemon, or the next `once`, follows.
#include <fmt/format.h>

#include "cli/context.h"
#include "cli/terminal.h"
#include "keeper/install/crash_watch.h"
#include "keeper/plan/succession.h"
#include "keeper/session/inventory.h"

namespace histkeeper {

int resume_command(const Arguments& arguments) {
  const Config config = configure(arguments);
  Store store(config.state, Store::Open::Existing);
  const std::vector<ServerReport> chosen = read_chosen_servers(arguments, config, store);
  if (chosen.size() != 1) throw UsageError("name the server with --server");
  const std::string& name = chosen.front().state.name;
  const auto lock = store.lock_server(name, stop_on_signal());
  if (!lock) throw Error("stopped");
  ServerState server = store.server(name);
  const bool was_halted = halt_of(server).has_value();
  if (!was_halted && store.change_in_flight(name)) {
    throw Error(
        fmt::format("the connection to {} broke during a change, and histkeeper has not reached the server "
                    "since. Let the daemon poll it, or run `histkeeper once`, and then resume",
                    name));
  }
  const Strings excluded = was_halted ? resume_server(store, server) : Strings{};
  const Obstacle remaining = halt_of(server);
  if (arguments.json) {
    print_json(Json::object({{"server", name},
                             {"resumed", was_halted && !remaining},
                             {"halt", remaining ? Json(*remaining) : Json()},
                             {"barred", Json::array_of(excluded)}}));
    return 0;
  }
  if (remaining) {
    print_line(fmt::format("The crash no longer keeps histkeeper from changing {}, but something else does: {}.", name,
                           *remaining));
  } else {
    print_line(name + (was_halted ? " may be changed again." : " was not halted, so there is nothing to resume."));
  }
  for (const std::string& subject : excluded) {
    print_line(
        fmt::format("histkeeper leaves {} alone, because the server restarted while it was being changed. "
                    "`histkeeper unpin {}` ends that.",
                    subject, shell_word(subject)));
  }
  return 0;
}

}  // namespace histkeeper
