#pragma once

#include "daemon/alerts/alerts.h"
#include "support/simulation.h"

namespace histkeeper::test {

// A simulation with one table, and statements whose cost depends on its histograms.
struct Guarded : Simulation, ::testing::Test {
  Guarded() { engine.table(); }

  // It reads 1,000 rows, or `slow` while the optimizer has histograms of all those columns.
  FakeStatement& add(const std::string& digest, const Strings& culprits, double slow = 5000,
                     const std::string& text = "SELECT 1 FROM t WHERE a = 1 AND b = 2 AND c = 3") {
    const auto work = [=, this] {
      return std::ranges::all_of(culprits, [&](const std::string& column) { return engine.optimizer_has(column); })
                 ? slow
                 : 1000;
    };
    return engine.statements[digest] = {text, work};
  }
  std::string histograms(const std::string& name = "t") {
    return join(engine.table(name).in_optimizer, "", [](const auto& entry) { return entry.first; });
  }
  std::string effects() {
    std::vector<Impact> impacts = store.recent_changes("s");
    std::ranges::sort(impacts, std::less(),
                      [](const Impact& impact) { return std::pair(impact.statement, impact.id); });
    return join(impacts, ", ",
                [](const Impact& impact) { return impact.statement.digest + " " + name_of(impact.effect); });
  }
  std::string alerts() {
    update_alerts(store, config, clock.now(), {});
    return join(store.firing_alerts(), ", ",
                [](const Alert& alert) { return name_of(alert.kind) + ": " + alert.message; });
  }
  // How often the statement's plan changes within that time.
  int plan_changes(const std::string& digest, Duration duration) {
    int changes = 0;
    for (const Duration end = clock.uptime() + duration; clock.uptime() < end;) {
      const double before = engine.statements.at(digest).work();
      cycles();
      changes += engine.statements.at(digest).work() == before ? 0 : 1;
    }
    return changes;
  }
};

}  // namespace histkeeper::test
