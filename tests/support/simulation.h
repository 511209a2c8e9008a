#pragma once

#include "daemon/watcher.h"
#include "support/fake_engine.h"
#include "tools/diagnose/diagnose.h"
#include "tools/uninstall/uninstall.h"

namespace histkeeper::test {

enum class Interruption : uint8_t { CrashAtCall, CrashAtCommit, LostConnection };
inline constexpr std::array kInterruptions{Interruption::CrashAtCall, Interruption::CrashAtCommit,
                                           Interruption::LostConnection};

// The histograms' content, for comparing.
std::string text_of(const FakeHistograms& histograms);

// The path of an empty store. To copy it is many times quicker than to run the migrations.
std::string blank_store();

// A watcher of the fake engine, on the fake clock, with a store in memory.
struct Simulation {
  // Runs cycles, as far apart as the daemon would. The watcher starts at the first, with `config` as it then is.
  void cycles(int count = 1);
  void run_for(Duration duration) {
    for (const Duration end = clock.uptime() + duration; clock.uptime() < end;) cycles();
  }
  void restart() { watcher.reset(); }
  Uninstallation uninstall(bool dry_run = false);
  // Of the engine's statements, and of any further ones.
  TrialReport trial(bool apply, const std::string& more = "");
  TrialReport trial(const TrialRequest& request);
  Diagnosis diagnose(const std::string& query, bool apply);
  TrialRequest request_for(const std::string& script, bool apply) const {
    return {{{{"w.sql", text_source(script)}}}, 1s, apply, config.poll_interval};
  }
  // Runs a command's work on an inspected table.
  void work_on(const std::string& name, const std::function<void(TableRecord&)>& work);
  // Runs `work` with an interruption at the moment of that number. Returns whether it came to that.
  bool interrupt(Interruption interruption, int number, const std::function<void()>& work);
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
  Config config{.servers = {{.name = "s", .entry = "s", .endpoint = {.scheme = "mysql"}}}};
  Store store{blank_store(), Store::Open::Scratch};
  RefreshSlots slots{1};
  Stop stop;
  std::optional<Watcher> watcher;
};

}  // namespace histkeeper::test
