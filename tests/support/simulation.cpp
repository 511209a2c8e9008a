#include "support/simulation.h"

#include "stats/histogram_json.h"

namespace histkeeper::test {

std::string text_of(const FakeHistograms& histograms) {
  return join(histograms, "\n", [](const auto& entry) { return entry.first + to_json(entry.second.histogram).dump(); });
}

std::string blank_store() {
  static const TempDir kFolder;
  static const Store kCreated(kFolder.path("blank.db"), Store::Open::OrCreate);
  return kFolder.path("blank.db");
}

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

TrialReport Simulation::trial(bool apply, const std::string& more) {
  return trial(
      request_for(join(engine.statements, ";\n", [](const auto& entry) { return entry.second.text; }) + more, apply));
}

TrialReport Simulation::trial(const TrialRequest& request) {
  restart();
  ManualSession session(std::make_shared<Config>(config), "s", store, stop, options());
  return run_trial(session, request);
}

Diagnosis Simulation::diagnose(const std::string& query, bool apply) {
  restart();
  ManualSession session(std::make_shared<Config>(config), "s", store, stop, options());
  return histkeeper::diagnose(session, request_for(query, apply)).diagnoses.at(0);
}

void Simulation::work_on(const std::string& name, const std::function<void(TableRecord&)>& work) {
  restart();
  ManualSession session(std::make_shared<Config>(config), "s", store, stop, options());
  session.work_on({"app", name}, work);
  session.publish({"app", name});
}

bool Simulation::interrupt(Interruption interruption, int number, const std::function<void()>& work) {
  const auto count_down = [&] {
    if (number-- != 0) return;
    if (interruption == Interruption::LostConnection) throw ServerError(ServerError::Kind::Lost, "gone");
    throw Crash();
  };
  const auto intercept = engine.intercept;
  if (interruption == Interruption::CrashAtCommit) {
    store.observe_commits(count_down);
  } else {
    engine.intercept = [&](const std::string& call) {
      intercept(call);
      count_down();
    };
  }
  try {
    work();
  } catch (const Crash&) {
    restart();
  } catch (const Error& error) {
    EXPECT_LT(number, 0) << "it failed before the interruption: " << error.what();
  }
  store.observe_commits({});
  engine.intercept = intercept;
  return number < 0;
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
