#include "support/simulation.h"

namespace histkeeper::test {

void Simulation::cycles(int count) {
  Watcher& running =
      watcher ? *watcher : watcher.emplace(std::make_shared<Config>(config), "s", store, slots, stop, options());
  for (int i = 0; i < count; ++i) {
    const Duration pause = config.poll_interval / (running.is_in_a_hurry() ? kHurriedPollsPerInterval : 1);
    clock.advance(pause);
    engine.serve(pause);
    running.cycle();
  }
}

Uninstallation Simulation::uninstall(bool dry_run) {
  restart();
  WatchOptions chosen = options();
  chosen.dry_run = dry_run;
  return histkeeper::uninstall(config, store, stop, chosen).at(0);
}

void Simulation::fail(const std::string& prefix, ServerError::Kind kind) {
  engine.intercept = [=](const std::string& call) {
    if (call.starts_with(prefix)) throw ServerError(kind, "refused " + call);
  };
}

TableState Simulation::table(const std::string& name) {
  if (auto state = store.table("s", {"app", name})) return *state;
  throw Error("the store has no table " + name);
}

std::string Simulation::origins(const std::string& column, const std::string& name) {
  const int64_t id = table(name).id;
  Strings origins;
  for (const ColumnState& state : store.columns(id)) {
    for (const Version& version : store.versions(id)) {
      if (state.name == column && version.column == column)
        origins.insert(origins.begin(), name_of(version.origin) + (version.version == state.version ? "*" : ""));
    }
  }
  return join(origins, " ");
}

std::string Simulation::outcomes(const std::string& name) {
  std::vector<Refresh> refreshes = store.refreshes(table(name).id);
  std::reverse(refreshes.begin(), refreshes.end());
  return join(refreshes, " ", [](const Refresh& refresh) { return name_of(refresh.outcome); });
}

}  // namespace histkeeper::test
