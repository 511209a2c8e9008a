// `trial` and `diagnose` on the fake engine: what they choose, and that they leave nothing behind.

#include "report/status.h"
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

std::string described(const TrialReport& report, const Choice& choice) {
  return join(choice, "; ", [&](size_t number) { return report.candidates.at(number).description; });
}

TEST_F(Tried, ItLeavesOutTheColumnThatCostsLeastAndTheDaemonRespectsThat) {
  const TrialReport report = trial(true, "; DELETE FROM t; SELECT nonsense");
  EXPECT_EQ(join(report.candidates, "; ", [](const TrialCandidate& each) { return each.description; }),
            "a new histogram of app.t.a; a new histogram of app.t.b; a new histogram of app.t.c; withdrawing the "
            "histogram of app.t.c");
  EXPECT_EQ(described(report, report.result.chosen), "a new histogram of app.t.a; a new histogram of app.t.c");
  ASSERT_EQ(report.result.left_out.size(), 1);
  const SearchResult::Loss& loss = report.result.left_out.at(1);
  EXPECT_EQ(fmt::format("{}: {} for {}", loss.query, loss.with.work, loss.without.work), "1: 50000 for 1000");
  EXPECT_EQ(report.result.queries.at(0).deciding, Choice{0});
  EXPECT_EQ(join(report.refused, "; ", [](const auto& refused) { return refused.name + " " + refused.problem; }),
            "w.sql:2 DELETE is not a SELECT; w.sql:2 the server says: syntax error");
  engine.table().shift();
  run_for(1h);
  EXPECT_TRUE(engine.optimizer_has("a") && !engine.optimizer_has("b") && engine.optimizer_has("c"));
}

TEST_F(Tried, WhatItLeavesOutIsTriedAgainOnceItsDataHasMoved) {
  set_policy([](Policy& policy) { policy.guard = GuardMode::Off; });
  config.poll_interval = 10s;
  trial(true);
  engine.statements.clear();
  engine.table().shift();
  run_for(1h);
  EXPECT_FALSE(engine.optimizer_has("b"));
  clock.advance(60 * 24h);
  engine.table().shift();
  run_for(1h);
  EXPECT_TRUE(engine.optimizer_has("b"));
}

TEST_F(Tried, ItWithdrawsAnInstalledHistogramThatHarms) {
  engine.table().analyze_all();
  const TrialReport report = trial(true);
  EXPECT_TRUE(engine.optimizer_has("a") && !engine.optimizer_has("b") && engine.optimizer_has("c"));
  EXPECT_THAT(described(report, report.result.chosen), HasSubstr("withdrawing the histogram of app.t.b"));
}

TEST_F(Tried, ItNamesAGainThatItForgoesForAnotherQuerysSake) {
  engine.table().analyze_all();
  const auto work = [this](double with, double without) {
    return [=, this] { return engine.optimizer_has("b") ? with : without; };
  };
  engine.statements = {{"gains", {"SELECT 1 FROM t WHERE b = 1", work(50'000, 1000)}},
                       {"loses", {"SELECT 2 FROM t WHERE b > 1", work(1000, 9000)}}};
  const TrialReport report = trial(true);
  EXPECT_TRUE(engine.optimizer_has("b"));
  ASSERT_EQ(report.result.forgone.size(), 1);
  const SearchResult::Forgone& forgone = report.result.forgone.at(0);
  EXPECT_EQ(described(report, forgone.candidates), "withdrawing the histogram of app.t.b");
  EXPECT_EQ(fmt::format("{}; {}: {}", forgone.with.work, forgone.loss.query, forgone.loss.with.work), "1000; 1: 9000");
}

TEST_F(Tried, ItKeepsOutWhatSlowsAQueryDownWithOtherValues) {
  engine.statements = {
      {"given", {"SELECT 1 FROM t WHERE a = 77", [this] { return engine.optimizer_has("a") ? 1000 : 9000; }}}};
  for (int value = 0; value < 10; ++value)
    engine.statements[std::to_string(value)] = {fmt::format("SELECT 1 FROM t WHERE a = {}", value),
                                                [this] { return engine.optimizer_has("a") ? 50'000 : 9000; }};
  const TrialReport report = trial(request_for("SELECT 1 FROM t WHERE a = 77", true));
  EXPECT_FALSE(engine.optimizer_has("a"));
  EXPECT_THAT(report.queries.at(report.result.left_out.at(0).query).name, HasSubstr("values of app.t.a"));
}

TEST_F(Tried, ALoadThatComesOrGoesAfterTheFirstRunsChangesNoVerdict) {
  for (const double later_load : {5.0, 0.2}) {
    engine.calls.clear();
    engine.statements = {{"q",
                          {.text = "SELECT 1 FROM t WHERE a = 1",
                           .work = [this] { return engine.optimizer_has("a") ? 10'100 : 10'000; },
                           .slowness = [=, this] { return engine.count("load t.a") > 0 ? later_load : 1; }}}};
    const SearchResult result = trial(false).result;
    EXPECT_EQ(result.chosen, Choice{0});
    EXPECT_NEAR(result.queries.at(0).after.seconds / result.queries.at(0).before.seconds, 1.01, 0.001);
  }
}

TEST_F(Tried, StatementsFromTheServerRunOnlyAfterAYes) {
  Strings shown;
  bool answer = false;
  TrialRequest request{{.from_server = true}, 1s};
  request.audience.confirm = [&](const Strings& statements) {
    shown = statements;
    return answer;
  };
  EXPECT_THAT(error_of([&] { trial(request); }), HasSubstr("nothing was run"));
  EXPECT_THAT(shown, ::testing::Contains("gains  SELECT 1 FROM t WHERE a = 1 AND c = 1"));
  run_for(1h);
  EXPECT_EQ(engine.count("run"), 0);
  answer = true;
  EXPECT_EQ(trial(request).given, 2);
}

TEST_F(Tried, ADiagnosisNamesTheOneStatisticThatCuresAndInstallsOnlyThat) {
  const std::string query = engine.statements["gains"].text;
  const Diagnosis diagnosis = diagnose(query, false);
  expect_as_before();
  ASSERT_NE(diagnosis.proven_cure(), nullptr);
  EXPECT_EQ(diagnosis.proven_cure()->text(), "a new histogram of app.t.a");
  EXPECT_EQ(diagnosis.findings.at(0).cause, SlowCause::MissingHistogram);
  EXPECT_EQ(diagnose(query, true).applied.value_or(Measurement{}).work, 10'000);
  EXPECT_EQ(origins("a") + " " + origins("b") + origins("c"), "sample* found*");
  EXPECT_EQ(diagnose(query, true).culprit, Culprit::NotStatistics);
}

TEST_F(Tried, ACureThatReturnsOtherRowsOrCostsAnotherQueryMoreIsNotApplied) {
  FakeStatement& gains = engine.statements["gains"];
  engine.statements["loses"].work = [this] { return engine.optimizer_has("a") ? 500'000 : 100'000; };
  EXPECT_THAT(join(diagnose(gains.text + ";\n" + engine.statements["loses"].text, true).notes, " "),
              HasSubstr("w.sql:2 takes 500 ms instead of 100 ms"));
  expect_as_before();
  gains.rows = [this] { return engine.optimizer_has("a") ? 1 : 2; };
  EXPECT_EQ(diagnose(gains.text, true).cures.at(0).outcome, Cure::Outcome::OtherRows);
  expect_as_before();
}

TEST_F(Tried, ACureThatSavesWorkAndNoTimeIsAppliedIfNothingLoses) {
  FakeStatement& gains = engine.statements["gains"];
  gains.slowness = [&] { return 100'000 / gains.work(); };
  EXPECT_EQ(diagnose(gains.text, true).applied.value_or(Measurement{}).work, 10'000);
}

// The optimizer takes the index to give 10 rows per key. It gives 500, and a query is slow unless that is known.
struct TryingFigures : Simulation {
  explicit TryingFigures(FakeKind kind) {
    engine.act_like(kind);
    engine.table().index.emplace();
    engine.statements["q"] = {"SELECT 1 FROM t WHERE a = 1", [this] { return figure() > 100 ? 1000 : 90'000; }};
  }
  double figure() { return engine.table().index.value().in_optimizer; }
};

TEST(TriedFigures, AreInstalledOnlyWithApply) {
  for (const FakeKind kind : {FakeKind::MariaDb, FakeKind::MySql}) {
    TryingFigures run(kind);
    EXPECT_EQ(run.diagnose("SELECT 1 FROM t WHERE a = 1", false).findings.at(0).cause, SlowCause::RowsPerKey);
    EXPECT_EQ(run.trial(false).result.queries.at(0).after.work, 1000);
    EXPECT_EQ(run.figure(), 10);
    run.trial(true);
    EXPECT_GT(run.figure(), 300);
    run.uninstall();
    EXPECT_EQ(run.figure(), 10);
  }
}

TEST(TriedFigures, OutlastRecountsThatInnoDbHasQueued) {
  TryingFigures run(FakeKind::MySql);
  run.engine.looks_until_recount = 40;
  run.engine.intercept = [&, has_counted = false](const std::string& call) mutable {
    if (call == "run" && run.figure() > 100 && !std::exchange(has_counted, true))
      run.engine.recount_index(run.engine.table());
  };
  const Diagnosis diagnosis = run.diagnose("SELECT 1 FROM t WHERE a = 1", true);
  EXPECT_EQ(diagnosis.cures.at(0).after.value_or(Measurement{}).seconds, 0.001);
  EXPECT_EQ(run.engine.looks_until_recount, 0);
  EXPECT_GT(run.figure(), 300);
}

TEST(TriedFigures, EndAsTheyBeganAfterAnInterruptionAtAnyMoment) {
  for (const FakeKind kind : {FakeKind::MariaDb, FakeKind::MySql}) {
    for (const Interruption interruption : kInterruptions) {
      int number = 0;
      for (bool reached = true; reached && !HasFailure(); ++number) {
        TryingFigures run(kind);
        run.set_policy([](Policy& policy) { policy.window = Window("Sun 01:00-02:00"); });
        reached = run.interrupt(interruption, number, [&] { run.diagnose("SELECT 1 FROM t WHERE a = 1", false); });
        run.cycles();
        EXPECT_EQ(fmt::format("{} {} {}", run.figure(), run.engine.table().index.value().figure(),
                              text_of(run.engine.table().stored)),
                  "10 10 ")
            << static_cast<int>(kind) << ", " << static_cast<int>(interruption) << ", " << number;
      }
      EXPECT_GT(number, 3);
    }
  }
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

TEST_F(Tried, AKilledOneIsTakenBackWhileItsTableBacksOffFromAnotherFailure) {
  fail("sample t");
  run_for(3h);
  ASSERT_GT(table().failure.retry_at, clock.now() + 1min);
  kill_trial();
  keep_refreshes_away();
  cycles();
  expect_as_before();
}

TEST_F(Tried, NeitherItNorADiagnosisTouchesTheDaemonsKeptSample) {
  cycles();
  store.keep_sample(table().id, {"the daemon's"}, clock.now());
  trial(false);
  diagnose(engine.statements.at("gains").text, false);
  EXPECT_EQ(store.kept_sample(table().id).outline, "the daemon's");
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
