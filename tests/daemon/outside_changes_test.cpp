// The guard after changes of statistics that the server, a job or a person has made, on the fake engine.

#include <random>

#include "report/figure_changes.h"
#include "report/impact.h"
#include "support/guarded.h"
#include "tools/restore/restore.h"

namespace histkeeper::test {
namespace {

using ::testing::AllOf;

// The statement q is quick under histkeeper's own histograms, and slow after an unlucky sample.
struct OutsideChanges : Guarded {
  explicit OutsideChanges(FakeKind kind = FakeKind::Postgres) {
    engine.act_like(kind);
    // A refresh would soon replace such a sample too, and so hide what the guard does.
    set_policy([](Policy& policy) { policy.min_interval = 2h; });
    engine.table().row_count = "10000";
    engine.table().analyze_all();
    add("q", {}).work = [this] { return engine.optimizer_misses_values("b") ? slow : 1000; };
  }
  void cannot_load() { engine.traits.loading_obstacle = engine.traits.sampling_obstacle = "it is too old"; }
  void watch_only() {
    set_policy([](Policy& policy) { policy.refresh = false; });
  }
  FakeStatement& statement() { return engine.statements.at("q"); }
  bool is_slow() { return statement().work() > 1000; }
  // The time that the statement spends on the slow plan within that duration.
  Duration slow_time(Duration duration) {
    Duration total{};
    for (const Duration end = clock.uptime() + duration; clock.uptime() < end;) {
      const Duration before = clock.uptime();
      const bool was_slow = is_slow();
      cycles();
      if (was_slow) total += clock.uptime() - before;
    }
    return total;
  }
  void flip() {
    run_for(3min);
    engine.table().analyze_unluckily();
    engine.calls.clear();
  }
  int changes() const { return static_cast<int>(std::ranges::count(engine.calls, "done")); }
  Restored restore_to(Instant moment, const std::string& column = "") {
    restart();
    ManualSession session(std::make_shared<Config>(config), "s", store, stop, options());
    return restore(session, {.table = {"app", "t"}, .column = column, .moment = moment});
  }

  double slow = 20'000;
};

struct OnEachEngine : OutsideChanges, ::testing::WithParamInterface<FakeKind> {
  OnEachEngine() : OutsideChanges(GetParam()) {}
};
INSTANTIATE_TEST_SUITE_P(, OnEachEngine, ::testing::Values(FakeKind::Postgres, FakeKind::MySql, FakeKind::MariaDb),
                         [](const auto& test) { return std::to_string(static_cast<int>(test.param)); });

TEST_P(OnEachEngine, AnUnluckySampleIsTakenBackWithinAMinute) {
  flip();
  EXPECT_LT(slow_time(5min), 30s);
  EXPECT_FALSE(is_slow());
  EXPECT_EQ(effects(), "q rolled_back");
  EXPECT_THAT(alerts(), AllOf(HasSubstr("of app.t.b; rolled back, and it has recovered"),
                              HasSubstr("The server, a job or a person made the change at 2026-03-02T00:03:10Z"),
                              HasSubstr("In app.t.b, NULLs went from 0% to 100%.")));
}

TEST_P(OnEachEngine, WithDefaultSettingsEachOfManyUnluckySamplesIsMendedSoon) {
  config.rules.clear();
  for (int sample = 0; sample < 4; ++sample) {
    flip();
    EXPECT_LT(slow_time(10min), 30s) << sample;
  }
}

TEST_P(OnEachEngine, WhatComesBackIsMendedAtOnceUntilThatKeepsHappening) {
  flip();
  run_for(2min);
  for (int relapse = 1; relapse <= 5; ++relapse) {
    engine.table().analyze_unluckily();
    engine.calls.clear();
    cycles();
    ASSERT_FALSE(is_slow()) << relapse;
    EXPECT_EQ(slow_time(2min), 0s);
    EXPECT_EQ(engine.count("load t.a"), 0);
    EXPECT_THAT(alerts(), AllOf(HasSubstr("it has recovered"), HasSubstr("Stop the job on t(b).")));
  }
  engine.table().analyze_unluckily();
  run_for(5min);
  EXPECT_TRUE(is_slow());
  EXPECT_THAT(alerts(), AllOf(HasSubstr("has stopped mending"), HasSubstr("Stop the job on t(b)."),
                              HasSubstr("run: histkeeper restore app.t.b --at"), Not(HasSubstr("recovered"))));
}

TEST_F(OutsideChanges, ANightlyJobIsUndoneEveryNightBeforeTheStatementIsCalled) {
  flip();
  run_for(2min);
  statement().calls_per_second = 0;
  config.poll_interval = 10min;
  restart();
  for (int night = 0; night < 8; ++night) {
    run_for(24h);
    engine.table().analyze_unluckily();
    cycles();
    EXPECT_FALSE(is_slow()) << night;
  }
}

TEST_F(OutsideChanges, ALuckySampleAfterAnUnluckyOneStays) {
  flip();
  run_for(2min);
  engine.table().analyze_all();
  engine.calls.clear();
  run_for(30min);
  EXPECT_EQ(engine.count("load t.b"), 0);
}

TEST_F(OutsideChanges, AnAnalyzeDuringTheExperimentDoesNotEndIt) {
  flip();
  while (is_slow()) cycles();
  engine.table().analyze_unluckily();
  EXPECT_LT(slow_time(5min), 20s);
  EXPECT_EQ(effects(), "q rolled_back");
}

TEST_F(OutsideChanges, ABusyServerDoesNotDelayTheMending) {
  config.servers[0].max_active = 5;
  flip();
  engine.active_statements = 50;
  EXPECT_LT(slow_time(5min), 30s);
}

TEST_F(OutsideChanges, WatchingChangesNothingAndNamesACommandThatUndoes) {
  watch_only();
  flip();
  run_for(40s);
  EXPECT_EQ(changes(), engine.count("publish t") + engine.count("publish "));
  const std::string alert = alerts();
  EXPECT_THAT(
      alert,
      AllOf(HasSubstr("statement q went from 1,000 to 20,000 rows a call with the new histograms of app.t.b;"),
            HasSubstr("only watches"), HasSubstr("NULLs went from 0% to 100%"),
            ::testing::EndsWith("To undo the change, run: histkeeper restore app.t.b --at 2026-03-02T00:03:09Z")));
  // The version that the command needs outlasts the usual history.
  for (int minute = 0; minute < 70; ++minute) {
    engine.table().analyze_unluckily();
    run_for(1min);
  }
  restore_to(parse_instant(alert.substr(alert.rfind(' ')), clock.now()), "b");
  EXPECT_FALSE(is_slow());
  run_for(1min);
  EXPECT_EQ(alerts(), "");
  EXPECT_THAT(describe(store.impacts("s").back()), HasSubstr("It has recovered since"));
}

TEST_F(OutsideChanges, WatchingNamesAHistogramThatTheDataHasMovedAwayFrom) {
  watch_only();
  bool is_dear = false;
  statement().work = [&] { return is_dear ? 20'000 : 1000; };
  statement().text = "SELECT 1 FROM t WHERE b = 2";
  run_for(3min);
  is_dear = true;
  run_for(10min);
  EXPECT_EQ(effects() + alerts(), "");
  is_dear = false;
  run_for(10min);
  engine.table().shift();
  is_dear = true;
  run_for(15s);
  EXPECT_THAT(alerts(),
              AllOf(HasSubstr("with the stale histograms of app.t.b;"), HasSubstr("once --force --table 'app.t' URL")));
  is_dear = false;
  engine.table().analyze_all();
  run_for(1min);
  EXPECT_EQ(alerts(), "");
}

TEST_F(OutsideChanges, WhatAPersonHasDecidedIsOnlyReported) {
  engine.table().column("b").fixed_by = "n_distinct";
  flip();
  run_for(2min);
  EXPECT_THAT(alerts(), HasSubstr("nothing was rolled back, as someone has fixed app.t.b with n_distinct"));
  EXPECT_EQ(engine.count("load t.b"), 0);

  engine.table().column("b").fixed_by.reset();
  engine.table().analyze_all();
  work_on("t", [](TableRecord& record) { record.table().pinned = true; });
  flip();
  run_for(2min);
  EXPECT_THAT(alerts(), HasSubstr("nothing was rolled back, as the table is pinned"));
  EXPECT_TRUE(is_slow());
}

TEST_F(OutsideChanges, AHistogramThatTheServerWouldNotLoadBackIsNotWithdrawn) {
  engine.act_like(FakeKind::MySql);
  flip();
  engine.refused_columns = {"b"};
  run_for(2min);
  EXPECT_TRUE(is_slow());
  EXPECT_THAT(alerts(), HasSubstr("cannot load a histogram of app.t.b, so there would be no way back"));
}

TEST_F(OutsideChanges, AServerThatLoadsNothingAnalyzesAgainWithLargerSamples) {
  cannot_load();
  flip();
  engine.table().needed_sample_factor = 10;
  EXPECT_LT(slow_time(5min), 40s);
  EXPECT_EQ(engine.count("analyze t"), 3);
  EXPECT_THAT(alerts(), AllOf(HasSubstr("ran ANALYZE again, and it has recovered"), HasSubstr("run: SAMPLE t(b) 16;")));
  flip();
  cycles();
  EXPECT_FALSE(is_slow());
  EXPECT_EQ(engine.count("analyze t"), 1);
}

TEST_F(OutsideChanges, WhereNoSampleHelpsItSaysSoAndStops) {
  cannot_load();
  flip();
  engine.table().needed_sample_factor = 1000;
  run_for(1h);
  EXPECT_EQ(engine.count("analyze t"), 3);
  EXPECT_THAT(alerts(),
              AllOf(HasSubstr("16 times the usual sample did not help"), HasSubstr("diagnose --statement q")));
}

TEST_F(OutsideChanges, ARowCountIsPutBackToo) {
  statement().work = [this] { return std::stod(engine.table().row_count.value()) < 100 ? 9000 : 1000; };
  run_for(3min);
  engine.table().row_count = "0";
  EXPECT_LT(slow_time(5min), 30s);
  EXPECT_THAT(alerts(), ::testing::ContainsRegex("In app.t row count, rows went from 10,[0-9]+ to 0"));
}

TEST_F(OutsideChanges, AnAlertNoLongerSaysRecoveredWhileTheStatementIsSlowAgain) {
  flip();
  run_for(2min);
  ASSERT_THAT(alerts(), HasSubstr("it has recovered"));
  const auto work = std::exchange(statement().work, [] { return 20'000; });
  run_for(15s);
  EXPECT_THAT(alerts(), AllOf(HasSubstr("rolled back, but it is slow again"), Not(HasSubstr("recovered"))));
  statement().work = work;
  run_for(15s);
  EXPECT_THAT(alerts(), HasSubstr("it has recovered"));
}

TEST_F(OutsideChanges, CallsThatAreAllCancelledAreMended) {
  slow = 60e6;
  statement().time_limit = 5;
  flip();
  EXPECT_LT(slow_time(5min), 40s);
  EXPECT_EQ(effects(), "q rolled_back");
}

TEST_F(OutsideChanges, AnAlertNamesTheCallsThatAreStuck) {
  watch_only();
  slow = 60e6;
  statement().time_limit = 15;
  engine.active_statements = 1;
  flip();
  run_for(50s);
  EXPECT_THAT(alerts(), HasSubstr("One call has been running for 15s, and keeps its plan. To end it, run: KILL q;"));
}

TEST_F(OutsideChanges, TheWholeTextOfACallAndItsPlanNarrowManySuspectsDown) {
  for (int other = 0; other < 20; ++other) engine.table(fmt::format("other{}", other)).analyze_all();
  statement().cut_off = true;
  statement().whole_text = std::exchange(statement().text, "SELECT one, two, three");
  flip();
  for (auto& [name, table] : engine.tables) table.analyze_unluckily();
  while (is_slow()) cycles();
  // EXPLAIN answers the probes, so the application never meets the slow plan again.
  EXPECT_EQ(slow_time(5min), 0s);
  EXPECT_EQ(std::ranges::count_if(engine.calls, [](const std::string& call) { return call.starts_with("load other"); }),
            0);
  EXPECT_THAT(alerts(), HasSubstr("of app.t.b; rolled back"));
}

TEST_F(OutsideChanges, GrowthIsNamedAndNotBlamed) {
  config.rules.clear();
  statement().work = [this] { return static_cast<double>(engine.table().rows); };
  for (const int64_t rows : {12'500, 40'000}) {
    run_for(10min);
    engine.table().writes += rows - std::exchange(engine.table().rows, rows);
    engine.table().lowest += 10;
  }
  run_for(10min);
  EXPECT_EQ(effects() + alerts(), "q unrelated, q unrelated");
  EXPECT_THAT(describe(store.recent_changes("s").at(0)),
              ::testing::ContainsRegex("app.t has grown from about .* to 40,000 rows"));
  EXPECT_THAT(outcomes(), ::testing::MatchesRegex("(installed ?){2,3}"));
}

TEST_F(OutsideChanges, AFlipBesideGrowthIsStillMended) {
  statement().work = [this] {
    return static_cast<double>(engine.table().rows * (engine.optimizer_misses_values("b") ? 5 : 1));
  };
  flip();
  engine.table().rows *= 2;
  run_for(2min);
  EXPECT_EQ(effects(), "q rolled_back");
}

TEST_F(OutsideChanges, HarmlessChangesRaiseNoAlertWhileOnlyWatching) {
  watch_only();
  config.alerts.stale_for = 1000h;
  std::mt19937_64 random(test_seed());
  statement().work = [&] {
    return std::exp(std::normal_distribution(5.0, 1.5)(random)) * static_cast<double>(engine.table().rows) / 1e4;
  };
  statement().calls_per_second = 0.3;
  for (int change = 0; change < 200; ++change) {
    engine.table().rows += 100;
    engine.table().analyze_all();
    run_for(1min);
  }
  EXPECT_THAT(effects(), Not(HasSubstr("reported")));
  // The store does not grow with the number of changes.
  EXPECT_LE(store.versions(table().id).size(), 3 * (config.history.versions + 2));
  EXPECT_LE(store.periods(table().id).size(), (3 * (config.history.versions + 2)) + config.history.refreshes + 1);
}

TEST_F(OutsideChanges, AnUnprovenSlowdownOfCallsThatDifferMuchAlertsOnlyIfItIsFelt) {
  run_for(1min);
  const auto alerts_with = [&](double usual_seconds) {
    Impact impact{.server = "s",
                  .statement = {"q"},
                  .installs = {{{{"app", "t"}, StatisticId::histogram("b")}}},
                  .installed_at = clock.now() - 5min,
                  .measured_at = clock.now() - 5min,
                  .effect = Effect::Testing,
                  .is_slow = true};
    for (const double size : {0.2, 1.0, 3.0}) {
      impact.before += usage_between({}, {1, 50 * size, 1, usual_seconds * size});
      impact.after += usage_between({}, {1, 250 * size, 1, 5 * usual_seconds * size});
    }
    store.save(impact);
    return alerts();
  };
  EXPECT_EQ(alerts_with(0.001), "");
  EXPECT_THAT(alerts_with(1), HasSubstr("plan_regression"));
}

struct OutsideFigures : OutsideChanges, ::testing::WithParamInterface<FakeKind> {
  // The true figure is so near that no review would correct either.
  OutsideFigures() : OutsideChanges(GetParam()) {
    engine.table().row_count.reset();
    engine.table().index = {.truth = 17};
    statement().work = [this] { return index().in_optimizer > 20 || index().is_hidden ? 9000 : 1000; };
  }
  FakeIndex& index() { return engine.table().index.value(); }
  void recount() {
    run_for(3min);
    index().by_recount = 30;
    engine.recount_index(engine.table());
  }
};
INSTANTIATE_TEST_SUITE_P(, OutsideFigures, ::testing::Values(FakeKind::MySql, FakeKind::MariaDb),
                         [](const auto& test) { return test.param == FakeKind::MySql ? "MySql" : "MariaDb"; });

TEST_P(OutsideFigures, ARecountIsTakenBackAndUninstallLeavesWhatTheServerCounted) {
  recount();
  EXPECT_LT(slow_time(5min), 30s);
  EXPECT_THAT(alerts(), HasSubstr("In app.t index k, rows per key of (a) went from 10 to 30."));
  recount();
  cycles();
  EXPECT_FALSE(is_slow());
  EXPECT_EQ(uninstall().problems, Strings{});
  EXPECT_EQ(index().in_optimizer, 30);
}

TEST_P(OutsideFigures, ARecountThatTheOptimizerReadsAnHourLaterIsTakenBackToo) {
  bool is_reopened = false;
  statement().work = [&] { return is_reopened && index().in_optimizer > 20 ? 9000 : 1000; };
  recount();
  run_for(1h);
  is_reopened = true;
  EXPECT_LT(slow_time(5min), 30s);
  EXPECT_THAT(alerts(), HasSubstr("of app.t index k; rolled back"));
}

TEST_P(OutsideFigures, FixedOnesAreOnlyReported) {
  engine.table().fixed_by = "STATS_AUTO_RECALC=0";
  recount();
  run_for(2min);
  EXPECT_THAT(alerts(), HasSubstr("someone has fixed app.t index k with STATS_AUTO_RECALC=0"));
  EXPECT_TRUE(is_slow());
}

TEST_P(OutsideFigures, AHiddenIndexIsNamedAndNoStatisticIsTested) {
  run_for(3min);
  engine.table().analyze_all();
  cycles();
  index().is_hidden = true;
  engine.calls.clear();
  run_for(5min);
  EXPECT_EQ(effects() + alerts(), "q unrelated");
  EXPECT_THAT(describe(store.recent_changes("s").at(0)), HasSubstr("The index k of app.t was dropped or hidden"));
  EXPECT_EQ(engine.count("load t.a"), 0);
}

TEST_P(OutsideFigures, RestoreGoesBackToAMomentWithEveryKindOfStatistic) {
  watch_only();
  engine.table().drop_histogram("c");
  run_for(1min);
  const Instant then = clock.now();
  const std::string histograms_then = text_of(engine.table().in_optimizer);
  engine.table().analyze_unluckily();
  recount();
  run_for(1min);
  EXPECT_EQ(figure_changes(store, table().id, then, clock.now()).at(0).text(),
            "rows per key of (a) went from 10 to 30");
  EXPECT_THAT(error_of([&] { restore_to(then - 1h); }), HasSubstr("The next time that it has is 2026-03-02T00:00:10Z"));
  EXPECT_EQ(restore_to(then).left, Strings{});
  EXPECT_EQ(text_of(engine.table().in_optimizer), histograms_then);
  EXPECT_EQ(index().in_optimizer, 10);
}

struct InterruptedFlip : OutsideChanges {
  void TestBody() override {}
};

TEST(OutsideChangeCrashes, AtAnyCommitTheFlipIsStillMended) {
  int number = 0;
  for (bool reached = true; reached; ++number) {
    SCOPED_TRACE(number);
    InterruptedFlip run;
    run.run_for(1min);
    run.restart();
    run.engine.table().analyze_unluckily();
    reached = run.interrupt(Interruption::CrashAtCommit, number, [&] { run.run_for(20s); });
    run.run_for(2min);
    ASSERT_FALSE(run.is_slow());
    ASSERT_EQ(run.effects(), "q rolled_back");
  }
  EXPECT_GT(number, 20);
}

}  // namespace
}  // namespace histkeeper::test
