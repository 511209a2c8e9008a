#pragma once

#include "daemon/uninstall.h"
#include "daemon/watcher.h"
#include "support/fake_engine.h"

namespace histkeeper::test {

// A watcher of the fake engine, on the fake clock, with a store in memory.
struct Simulation {
  // Runs cycles, as far apart as the daemon would. The watcher starts at the first, with `config` as it then is.
  void cycles(int count = 1);
  void run_for(Duration duration) {
    for (const Duration end = clock.uptime() + duration; clock.uptime() < end;) cycles();
  }
  void restart() { watcher.reset(); }
  Uninstallation uninstall(bool dry_run = false);
  void set_policy(std::function<void(Policy&)> change) { config.rules.push_back({.changes = {std::move(change)}}); }
  // Calls that start with `prefix` throw this kind of error until `mend`.
  void fail(const std::string& prefix, ServerError::Kind kind = ServerError::Kind::Statement);
  void mend() {
    engine.intercept = [](const std::string&) {};
  }

  TableState table(const std::string& name = "t");
  // The origins of a column's versions, oldest first, with a star for the current one.
  std::string origins(const std::string& column, const std::string& name = "t");
  // Oldest first.
  std::string outcomes(const std::string& name = "t");
  WatchOptions options() { return {.seed = 1, .clock = clock, .connect = engine.connector()}; }

  FakeEngine engine;
  FakeClock clock;
  Config config{.servers = {{.name = "s", .entry = "s"}}};
  Store store{"/nonexistent/state.db", Store::Open::Scratch};
  RefreshSlots slots{1};
  Stop stop;
  std::optional<Watcher> watcher;
};

}  // namespace histkeeper::test
