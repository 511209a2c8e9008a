// A trial beside a daemon on the same store: the daemon goes on with all that the trial does not hold.
#include "report/status.h"
#include "support/simulation.h"

namespace histkeeper::test {
namespace {

class BesideTheDaemon : public ::testing::TestWithParam<FakeKind> {
 protected:
  BesideTheDaemon() {
    engine.act_like(GetParam());
    engine.statements["q"] = {
        "SELECT 1 FROM t WHERE a = 1", [this] {
          const FakeHistograms& histograms = engine.table().in_optimizer;
          return histograms.contains("a") && histograms.at("a").histogram.buckets.front().lower == "10" ? 1000 : 9000;
        }};
    engine.table("t");
    engine.table("u");
    cycle();
    engine.table("t").shift();
  }

  WatchOptions options() { return {.seed = 1, .clock = clock, .connect = engine.connector()}; }
  void cycle() {
    clock.advance(2min);
    daemon.cycle();
  }
  void run_a_trial(TrialRequest request) {
    Store own(path, Store::Open::Existing);
    ManualSession session(config, "s", own, stop, options());
    request.timeout = 1s;
    run_trial(session, request);
  }
  TableState table(const std::string& name) { return store.table("s", {"app", name}).value(); }
  size_t refreshes(const std::string& name) { return store.refreshes(table(name).id).size(); }

  TempDir dir;
  std::string path = dir.path("state.db");
  FakeEngine engine;
  FakeClock clock;
  std::shared_ptr<Config> config = std::make_shared<Config>(Simulation().config);
  Store store{path, Store::Open::OrCreate};
  RefreshSlots slots{1};
  Stop stop;
  Watcher daemon{config, "s", store, slots, stop, options()};
};
INSTANTIATE_TEST_SUITE_P(, BesideTheDaemon, ::testing::Values(FakeKind::MariaDb, FakeKind::MySql, FakeKind::Postgres));

TEST_P(BesideTheDaemon, ATrialHoldsNothingAtItsQuestion) {
  const auto confirm = [&](const Strings& /*statements*/) {
    cycle();
    return false;
  };
  EXPECT_THROW(run_a_trial({.workload = {.from_server = true}, .audience = {.confirm = confirm}}), UsageError);
  EXPECT_EQ(refreshes("t"), 2);
}

TEST_P(BesideTheDaemon, ATrialHoldsOnlyItsOwnTableWhileItsQueryRuns) {
  const std::string before = text_of(engine.table().in_optimizer);
  size_t cycles = 0;
  engine.intercept = [&](const std::string& call) {
    if (call != "run") return;
    const std::string tried = text_of(engine.table().in_optimizer);
    engine.table("u").shift();
    cycle();
    EXPECT_EQ(refreshes("u"), 1 + ++cycles);
    EXPECT_EQ(text_of(engine.table().in_optimizer), tried);
    EXPECT_THAT(table("t").plan.reason.text(), HasSubstr("a running `trial` or `diagnose` holds the table"));
  };
  run_a_trial({.workload = {.files = {{"w.sql", text_source(engine.statements.at("q").text)}}}});
  engine.intercept = [](const std::string& /*call*/) {};
  EXPECT_GT(cycles, 3);
  EXPECT_EQ(text_of(engine.table().in_optimizer), before);
  EXPECT_EQ(table("t").held_by, 0);
  cycle();
  EXPECT_EQ(refreshes("t"), 2);
}

TEST_P(BesideTheDaemon, ATableIsFreeAgainOnceItsTrialHasBeenKilled) {
  engine.intercept = [](const std::string& call) {
    if (call == "run") throw Crash();
  };
  EXPECT_THROW(run_a_trial({.workload = {.files = {{"w.sql", text_source(engine.statements.at("q").text)}}}}), Crash);
  cycle();
  EXPECT_EQ(refreshes("t"), 2);
}

}  // namespace
}  // namespace histkeeper::test
