// A watcher over simulated hours: what it does when, and how it meets failures.
#include "keeper/plan/column_transitions.h"
#include "keeper/plan/custody_text.h"
#include "report/status.h"
#include "support/simulation.h"

namespace histkeeper::test {

using Kind = ServerError::Kind;

class Scheduling : public ::testing::Test, public Simulation {
 protected:
  void SetUp() override { engine.table(); }
  void settle() {
    run_for(2min);
    engine.calls.clear();
  }
};

TEST_F(Scheduling, AnIdleTableCostsOnlyPolls) {
  settle();
  EXPECT_EQ(origins("a"), "sample*");
  run_for(1h);
  EXPECT_EQ(engine.count("poll"), 360);
  for (const std::string& call : engine.calls) EXPECT_THAT(call, ::testing::AnyOf("poll", "prepare"));
}

TEST_F(Scheduling, AWatchedTableThatNeverHadHistogramsIsStaleOnlyByItsChanges) {
  set_policy([](Policy& policy) { policy.refresh = false; });
  engine.table("u");
  run_for(1h);
  EXPECT_EQ(table_condition(table()) + ": " + table().plan.reason.text(),
            "watched: unchanged; it has no histograms; refresh is off");
  engine.table("u").writes += 9000;
  cycles();
  EXPECT_EQ(table_condition(table("u")), "stale");
  set_policy([](Policy& policy) { policy.refresh = true; });
  restart();
  cycles();
  EXPECT_EQ(origins("a") + " " + table_condition(table()), "sample* fresh");
}

TEST_F(Scheduling, AWatchedTableThatLosesAHistogramIsStale) {
  settle();
  set_policy([](Policy& policy) { policy.refresh = false; });
  restart();
  engine.table().stored.erase("a");
  run_for(1h);
  EXPECT_EQ(table_condition(table()) + ": " + table().plan.reason.text(), "stale: no histogram for a; refresh is off");
}

TEST_F(Scheduling, RefreshesKeepTheirMinimumInterval) {
  cycles();
  engine.table().shift();
  run_for(50s);
  EXPECT_EQ(outcomes(), "installed");
  EXPECT_THAT(table().plan.reason.text(), HasSubstr("min_interval"));
  cycles();
  EXPECT_EQ(outcomes(), "installed installed");
}

TEST_F(Scheduling, ChurnWithoutDriftInstallsNothing) {
  settle();
  engine.table().writes += 5000;
  cycles();
  EXPECT_EQ(outcomes(), "installed verified");
  EXPECT_EQ(engine.count("load t.a") + engine.count("flush t"), 0);
}

TEST_F(Scheduling, TheStalestGoesFirstAndASlowOneEndsTheCycle) {
  engine.table("u");
  settle();
  engine.table().writes += 2000;
  engine.table("u").writes += 9000;
  engine.intercept = [&](const std::string& call) { clock.advance(call.starts_with("sample") ? 11s : 0s); };
  cycles();
  EXPECT_EQ(outcomes("u") + ", " + outcomes(), "installed verified, installed");
  cycles();
  EXPECT_EQ(outcomes(), "installed verified");
}

TEST_F(Scheduling, FailuresBackOffAndHoldUpNoOtherTable) {
  engine.table("u");
  std::vector<Instant> tries;
  engine.intercept = [&](const std::string& call) {
    if (call != "sample t") return;
    tries.push_back(clock.now());
    throw ServerError(Kind::Timeout, "too slow");
  };
  run_for(6h);
  EXPECT_EQ(outcomes("u"), "installed");
  ASSERT_GT(tries.size(), 8);
  for (size_t i = 1; i < tries.size(); ++i) {
    const Duration longest = std::min<Duration>(15s * (int64_t{1} << i), 1h);
    EXPECT_GE(tries[i] - tries[i - 1], longest / 2);
    EXPECT_LE(tries[i] - tries[i - 1], longest + 10s);
  }
  mend();
  run_for(61min);
  EXPECT_EQ(table().failure, TableState::Failure{});
  EXPECT_EQ(origins("a"), "sample*");
}

TEST_F(Scheduling, GivingWayIsNoFailureAndBacksOff) {
  fail("sample", Kind::Busy);
  run_for(1h);
  EXPECT_EQ(table().failure.count, 0);
  EXPECT_THAT(engine.count("sample t"), ::testing::AllOf(::testing::Ge(10), ::testing::Le(40)));
  mend();
  run_for(6min);
  EXPECT_EQ(origins("a"), "sample*");
}

TEST_F(Scheduling, AnUnreachableServerIsTriedLessOftenAndTakenUpAgain) {
  fail("connect", Kind::Lost);
  run_for(10min);
  EXPECT_THAT(engine.count("connect"), ::testing::AllOf(::testing::Ge(10), ::testing::Le(24)));
  mend();
  run_for(70s);
  EXPECT_EQ(store.server("s").troubles.detail(Trouble::Unreachable).value_or(""), "");
  EXPECT_EQ(outcomes(), "installed");
}

TEST_F(Scheduling, AStalledPollOrAClockStepIsNoRestart) {
  engine.table().writes = 5'000'000;
  settle();
  engine.intercept = [&](const std::string& /*call*/) { clock.advance(3s); };
  for (const Duration step : {0h, 1h, -2h}) {
    clock.step(step);
    cycles();
    EXPECT_EQ(table().changes.total, 0);
  }
}

TEST_F(Scheduling, ARefreshInWhichEveryColumnFailsKeepsItsChanges) {
  settle();
  const Instant refreshed = table().upkeep.last_refresh;
  engine.table().shift();
  fail("load");
  cycles();
  EXPECT_EQ(outcomes(), "installed failed");
  EXPECT_EQ(table().changes.since_refresh, 2000);
  EXPECT_EQ(table().upkeep.last_refresh, refreshed);
}

TEST_F(Scheduling, AColumnThatFailsHoldsUpNoOtherAndIsTriedAgain) {
  fail("load t.b");
  cycles();
  EXPECT_EQ(outcomes(), "partial");
  EXPECT_EQ(engine.table().in_optimizer.size(), 2);
  mend();
  run_for(2min);
  EXPECT_EQ(origins("a") + origins("b"), "sample*sample*");
  EXPECT_EQ(table().failure.count, 0);
}

TEST_F(Scheduling, AFlushThatFinallySucceedsEndsTheFailure) {
  fail("flush", Kind::Denied);
  run_for(10min);
  EXPECT_GE(table().failure.count, 3);
  mend();
  run_for(20min);
  EXPECT_EQ(engine.table().in_optimizer.size(), 3);
  EXPECT_EQ(table().failure, TableState::Failure{});
  EXPECT_EQ(outcomes(), "installed");
}

TEST_F(Scheduling, PartitionsShowThatTheirParentsAnalyzeWasOurs) {
  set_policy([](Policy& policy) { policy.method = Method::Native; });
  engine.table().partitions = {{"app", "t_1"}};
  engine.table("t_1");
  settle();
  EXPECT_EQ(origins("a", "t_1"), "native*");
  EXPECT_EQ(store.versions(table("t_1").id).at(0).reason.text(), "analyzed with its parent app.t");
}

TEST_F(Scheduling, WhatAServerHasAnalyzedByItselfIsNotRepeatedAndPinnedColumnsArePutBack) {
  engine.act_like(FakeKind::Postgres);
  settle();
  work_on("t", [](TableRecord& record) {
    on_pinned(record.state(record.info().column("a")));
    record.commit();
  });
  const Histogram pinned = engine.table().stored.at("a").histogram;
  engine.table().writes_per_second = 600;
  cycles();
  EXPECT_EQ(origins("a") + ", " + origins("b"), "sample* found, sample found*");
  EXPECT_EQ(engine.table().in_optimizer.at("a").histogram, pinned);
  EXPECT_EQ(engine.count("load t.b") + engine.count("analyze t"), 0);
}

TEST_F(Scheduling, WhereNothingCanBeLoadedOnlyWhatHasDriftedIsAnalyzed) {
  engine.act_like(FakeKind::Postgres);
  engine.traits.loading_obstacle = engine.traits.sampling_obstacle = "it is too old";
  settle();
  engine.table().writes += 1100;
  run_for(2min);
  EXPECT_THAT(store.refreshes(table().id).at(0).detail.text(), HasSubstr("a sample shows no drift"));
  engine.table().shift();
  run_for(2min);
  EXPECT_EQ(origins("a"), "native native*");
  EXPECT_TRUE(uninstall().tables.empty());
}

TEST_F(Scheduling, RowCountsAreRenewedUnlessSomeoneHasFixedThem) {
  for (const FakeKind kind : {FakeKind::MySql, FakeKind::MariaDb}) {
    restart();
    engine.act_like(kind);
    for (const Obstacle& fixed_by : {Obstacle("a setting"), Obstacle()}) {
      engine.table().fixed_by = fixed_by;
      engine.table().row_count = "5";
      engine.table().counted_rows = 5;
      engine.table().shift();
      run_for(2min);
      EXPECT_EQ(kind == FakeKind::MySql ? engine.table().counted_rows : std::stod(*engine.table().row_count),
                fixed_by ? 5 : 10'000);
    }
  }
}

TEST_F(Scheduling, AHistogramThatTheOptimizerMisreadsIsRolledBack) {
  engine.table().analyze("a");
  const Histogram theirs = engine.table().stored.at("a").histogram;
  engine.misread_column = "a";
  run_for(1h);
  EXPECT_EQ(origins("a") + ", " + origins("b"), "found sample restore*, sample*");
  EXPECT_EQ(engine.table().in_optimizer.at("a").histogram, theirs);
  EXPECT_THAT(care_text(store.columns(table().id).at(0)), HasSubstr("rolled back"));
}

TEST_F(Scheduling, AHistogramIsConfirmedAfterADeferredFlushToo) {
  engine.misread_column = "a";
  engine.tables_in_use = true;
  run_for(5min);
  EXPECT_EQ(origins("a"), "sample*");
  restart();
  engine.tables_in_use = false;
  run_for(5min);
  EXPECT_EQ(origins("a") + ", " + origins("b"), "sample, sample*");
  EXPECT_FALSE(engine.table().in_optimizer.contains("a"));
}

TEST_F(Scheduling, AColumnThatIsBetterOffWithoutAHistogramIsNotTriedAgainAndAgain) {
  engine.misread_column = "a";
  settle();
  engine.table().writes += 10;
  engine.table().analyze("b");
  run_for(1h);
  EXPECT_EQ(origins("a"), "sample");
  EXPECT_FALSE(engine.table().in_optimizer.contains("a"));
}

TEST_F(Scheduling, ADrainedTableKeepsItsStatisticsForAnHourOrOnceItHasRefilledForANight) {
  const auto resize = [&](int64_t rows) {
    engine.table().writes += std::abs(std::exchange(engine.table().rows, rows) - rows);
    engine.table().lowest += 10;
  };
  settle();
  resize(5);
  run_for(50min);
  EXPECT_EQ(origins("a"), "sample*");
  run_for(20min);
  EXPECT_EQ(origins("a"), "sample sample*");
  resize(10'000);
  run_for(5min);
  resize(500);
  run_for(25h);
  EXPECT_EQ(origins("a"), "sample sample sample*");
  run_for(2h);
  EXPECT_EQ(origins("a"), "sample sample sample sample*");
}

TEST_F(Scheduling, ADroppedTablesValuesExpireByThemselves) {
  settle();
  const int64_t id = table().id;
  engine.tables.clear();
  cycles();
  clock.advance(config.history.max_age - 1min);
  cycles();
  EXPECT_EQ(store.versions(id).size(), 3);
  run_for(1min);
  EXPECT_EQ(store.versions(id).size(), 0);
}

}  // namespace histkeeper::test
