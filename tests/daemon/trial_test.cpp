// `trial` on the fake engine: what it chooses, and that it leaves nothing behind.

#include "daemon/report/status.h"
#include "support/simulation.h"

namespace histkeeper::test {
namespace {

// Only `c` has a histogram. One of `a` speeds a query up, and those of `a` and `b` together slow another down.
struct Trying : Simulation {
  explicit Trying(FakeKind kind = FakeKind::MariaDb) {
    engine.act_like(kind);
    engine.table().analyze("c");
    before = text_of(engine.table().stored);
    engine.statements["gains"] = {"SELECT 1 FROM t WHERE a = 1 AND c = 1",
                                  [this] { return engine.optimizer_has("a") ? 10'000 : 90'000; }};
    engine.statements["loses"] = {"SELECT 1 FROM t WHERE a = 1 AND b = 1", [this] {
                                    return engine.optimizer_has("a") && engine.optimizer_has("b") ? 50'000 : 1000;
                                  }};
  }
  void keep_refreshes_away() {
    set_policy([](Policy& policy) { policy.window = Window("Sun 01:00-02:00"); });
  }
  // Calls `act` once, when a query first runs with a trial's histogram of `a`.
  void during_a_try(const std::function<void()>& act) {
    engine.intercept = [this, act, acted = false](const std::string& call) mutable {
      if (call == "run" && engine.optimizer_has("a") && !std::exchange(acted, true)) act();
    };
  }
  void kill_trial() {
    during_a_try([] { throw Crash(); });
    EXPECT_THROW(trial(false), Crash);
    mend();
  }
  void expect_as_before(const std::string& name = "t") {
    EXPECT_EQ(text_of(engine.table(name).stored), before);
    EXPECT_EQ(text_of(engine.table(name).in_optimizer), before);
    EXPECT_EQ(origins("a", name) + origins("c", name), "found*");
    EXPECT_FALSE(table(name).pending.trial_undo);
  }

  std::string before;
};

struct Tried : Trying, ::testing::Test {};

TEST_F(Tried, ItLeavesOutTheColumnThatCostsLeastAndTheDaemonRespectsThat) {
  const TrialReport report = trial(true, "; DELETE FROM t; SELECT nonsense");
  EXPECT_EQ(report.candidates, (Strings{"app.t.a", "app.t.b", "app.t.c"}));
  EXPECT_EQ(report.result.left_out, (std::map<size_t, size_t>{{1, 1}}));
  EXPECT_EQ(report.result.queries.at(0).deciding, Choice{0});
  EXPECT_EQ(join(report.refused, "; ", [](const auto& refused) { return refused.name + " " + refused.problem; }),
            "w.sql:2 DELETE is not a SELECT; w.sql:2 the server says: syntax error");
  engine.table().shift();
  run_for(1h);
  EXPECT_TRUE(engine.optimizer_has("a") && !engine.optimizer_has("b") && engine.optimizer_has("c"));
}

TEST(TrialInterruptions, AtAnyMomentTheServerEndsAsItBegan) {
  for (const FakeKind kind : {FakeKind::MariaDb, FakeKind::MySql, FakeKind::Postgres}) {
    for (const Interruption interruption : kInterruptions) {
      int number = 0;
      for (bool reached = true; reached && !HasFailure(); ++number) {
        SCOPED_TRACE(fmt::format("kind {}, interruption {} at moment {}", static_cast<int>(kind),
                                 static_cast<int>(interruption), number));
        Trying run(kind);
        run.keep_refreshes_away();
        reached = run.interrupt(interruption, number, [&] { run.trial(false); });
        // A trial that lives on mends this by itself.
        if (interruption == Interruption::LostConnection) {
          EXPECT_EQ(text_of(run.engine.table().in_optimizer), run.before);
        }
        run.cycles();
        run.expect_as_before();
      }
      EXPECT_GT(number, interruption == Interruption::CrashAtCommit ? 2 : 30);
    }
  }
}

TEST_F(Tried, ItsUndoWaitsOutABusyTableOnItsOwnConnection) {
  during_a_try([&] { engine.busy_changes = 300; });
  EXPECT_THAT(error_of([&] { trial(false); }), HasSubstr("app.t cannot be tried"));
  EXPECT_EQ(engine.busy_changes, 0);
  EXPECT_EQ(engine.count("connect"), 1);
  expect_as_before();
}

TEST_F(Tried, AfterARequestToStopItsUndoReplacesTheConnection) {
  during_a_try([&] { stop.request(); });
  EXPECT_THAT(error_of([&] { trial(false); }), HasSubstr("stopped"));
  EXPECT_EQ(engine.most_connections, 1);
  expect_as_before();
}

TEST_F(Tried, WhatCannotBeTakenBackIsTheTablesProblemAndNotTheServers) {
  engine.table("u");
  during_a_try([&] { engine.busy_changes = 1'000'000; });
  EXPECT_THAT(error_of([&] { trial(false); }), HasSubstr("may still be in place in app.t"));
  engine.busy_changes = 0;
  fail("unload t");
  run_for(5min);
  EXPECT_EQ(server_condition(store.server("s")), "primary");
  EXPECT_EQ(table_condition(table()) + " " + outcomes("u"), "failing installed");
  EXPECT_THAT(table().plan.reason.text(), HasSubstr("a trial's histograms are in place"));
  mend();
  keep_refreshes_away();
  restart();
  run_for(1min);
  expect_as_before();
  EXPECT_EQ(table().failure, TableState::Failure{});
}

TEST_F(Tried, AnAnalyzeAfterItWasKilledStays) {
  kill_trial();
  engine.table().analyze("a");
  keep_refreshes_away();
  cycles();
  EXPECT_EQ(text_of(engine.table().in_optimizer), text_of(engine.table().others_histograms));
  EXPECT_EQ(origins("a"), "found*");
}

TEST_F(Tried, AKilledOneIsTakenBackInATableThatWasRenamedOrExcluded) {
  keep_refreshes_away();
  kill_trial();
  config.servers[0].exclude = {"app.t"};
  cycles();
  expect_as_before();

  config.servers[0].exclude = {};
  kill_trial();
  engine.statements.clear();
  engine.rename_table("t", "u");
  cycles(2);
  expect_as_before("u");
}

TEST(HiddenTrial, ByAnalyzeLeavesEvenTheRowCount) {
  Trying run(FakeKind::Postgres);
  run.engine.table().row_count = "77";
  run.set_policy([](Policy& policy) { policy.method = Method::Native; });
  EXPECT_EQ(run.trial(false).result.chosen, (Choice{0, 2}));
  run.expect_as_before();
  EXPECT_EQ(run.engine.table().row_count, "77");
}

}  // namespace
}  // namespace histkeeper::test
