// The guard's experiments, on the fake engine.

#include <random>

#include "support/guarded.h"
#include "support/seed.h"

namespace histkeeper::test {
namespace {

TEST_F(Guarded, ARegressionIsMendedWithinAMinuteByTheOneColumnThatCausesIt) {
  for (const char* culprit : {"a", "b", "c"}) {
    SCOPED_TRACE(culprit);
    const std::string name = std::string("with_") + culprit;
    engine.statements[name] = {
        "SELECT 1 FROM " + name + " WHERE a = 1 AND b = 2 AND c = 3", [=, this] {
          return engine.tables.contains({"app", name}) && engine.optimizer_has(culprit, name) ? 5000 : 1000;
        }};
    engine.table(name);
    cycles();
    run_for(50s);
    EXPECT_EQ(histograms(name), replace_all("abc", culprit, ""));
    EXPECT_EQ(plan_changes(name, 1h), 0);
  }
  EXPECT_EQ(effects(), "with_a rolled_back, with_b rolled_back, with_c rolled_back");
  EXPECT_THAT(alerts(), HasSubstr("plan_regression: statement with_b went from 1,000 to 5,000 rows a call with the new "
                                  "histograms of app.with_b.b; rolled back"));
  EXPECT_EQ(origins("b", "with_b") + ", " + origins("a", "with_b"), "sample, sample*");
  clock.advance(25h);
  EXPECT_EQ(alerts(), "");
}

TEST_F(Guarded, OfColumnsThatHarmOnlyTogetherOneGoes) {
  add("q", {"a", "b", "c"});
  EXPECT_LE(plan_changes("q", 1h), 10);
  EXPECT_EQ(histograms().size(), 2);
}

TEST_F(Guarded, ColumnsThatEachHarmAllGo) {
  add("q", {}).work = [this] { return engine.optimizer_has("a") || engine.optimizer_has("c") ? 9000 : 1000; };
  EXPECT_LE(plan_changes("q", 1h), 10);
  EXPECT_EQ(histograms(), "b");
}

TEST_F(Guarded, AColumnThatIsOnlyJoinedOnIsSuspectedNext) {
  add("q", {"b"}, 5000, "SELECT 1 FROM t JOIN u ON u.id = t.b WHERE a = 1");
  run_for(5min);
  EXPECT_EQ(histograms(), "ac");
}

TEST_F(Guarded, TheEarlierHistogramComesBackAndTheUndoIsStillComplete) {
  engine.table().analyze("a");
  const Histogram theirs = engine.table().stored.at("a").histogram;
  add("q", {}).work = [&] { return engine.table().in_optimizer.at("a").histogram == theirs ? 1000 : 5000; };
  run_for(5min);
  EXPECT_EQ(origins("a"), "found* sample");
  EXPECT_EQ(engine.statements.at("q").work(), 1000);
  EXPECT_EQ(uninstall().problems, Strings{});
  EXPECT_EQ(histograms(), "a");
}

TEST_F(Guarded, ASlowdownWithAnotherCauseLeavesTheHistograms) {
  bool index_dropped = false;
  add("q", {}).work = [&] { return index_dropped ? 9000 : 1000; };
  cycles();
  index_dropped = true;
  run_for(10min);
  EXPECT_EQ(histograms(), "abc");
  EXPECT_EQ(effects(), "q unrelated");
  EXPECT_EQ(alerts(), "");
}

TEST_F(Guarded, ASlowdownThatEndsByItselfDuringTheExperimentLeavesThemToo) {
  bool burst = false;
  add("q", {}).work = [&] { return (burst = burst && histograms() == "abc") ? 9000 : 1000; };
  cycles();
  burst = true;
  run_for(10min);
  EXPECT_EQ(histograms(), "abc");
  EXPECT_EQ(effects(), "q unrelated");
}

TEST_F(Guarded, MoreReturnedRowsAreNoRegression) {
  add("q", {"a"}).rows = [this] { return engine.optimizer_has("a") ? 500 : 100; };
  run_for(10min);
  EXPECT_EQ(effects() + alerts() + " " + outcomes(), "q unrelated installed");
  EXPECT_THAT(store.recent_changes("s").at(0).note, HasSubstr("500 rows instead of 100"));
}

TEST_F(Guarded, ARollbackThatCostsOthersMoreIsUndone) {
  add("loser", {"a"});
  add("winner", {"a"}, 10).calls_per_second = 50;
  run_for(30min);
  EXPECT_EQ(histograms(), "abc");
  EXPECT_EQ(effects(), "loser outweighed, winner faster");
  EXPECT_THAT(alerts(), HasSubstr("other statements lose more"));
}

TEST_F(Guarded, ANightlyReportIsMendedToo) {
  add("q", {"b"}).calls_per_second = 1 / 86'400.0;
  engine.serve(72h);
  config.poll_interval = 10min;
  run_for(14 * 24h);
  EXPECT_EQ(histograms(), "ac");
  EXPECT_EQ(effects(), "q rolled_back");
}

TEST_F(Guarded, AStatementThatIsNotCalledAgainGetsItsHistogramsBack) {
  FakeStatement& statement = add("q", {"b"});
  while (effects() != "q testing" && clock.uptime() < 1min) cycles();
  EXPECT_EQ(histograms(), "");
  statement.calls_per_second = 0;
  run_for(15min);
  EXPECT_EQ(histograms() + " " + effects(), "abc q inconclusive");
}

TEST_F(Guarded, AHeldColumnIsTriedAgainWhenItsDataHasMovedAndEverMoreSeldom) {
  add("q", {"b"});
  run_for(6h);
  EXPECT_EQ(engine.count("load t.b"), 2);
  std::vector<Duration> tries;
  for (int hour = 0; hour < 24; ++hour) {
    const size_t versions = split(origins("b"), ' ').size();
    engine.table().shift();
    run_for(1h);
    if (split(origins("b"), ' ').size() > versions) tries.push_back(clock.uptime());
  }
  ASSERT_EQ(tries.size(), 3);
  EXPECT_GT(tries[2] - tries[1], 2 * (tries[1] - tries[0]));
  EXPECT_EQ(histograms(), "ac");
  EXPECT_FALSE(table().is_stale());

  add("q", {}, 1000);
  run_for(72h);
  engine.table().shift();
  run_for(1h);
  EXPECT_EQ(histograms(), "abc");
}

TEST_F(Guarded, AlertModeAndAServerThatCannotLoadOnlyReport) {
  add("q", {"b"});
  add("r", {}, 0, "SELECT 1 FROM u WHERE b = 1").work = [this] {
    return engine.tables.contains({"app", "u"}) && engine.optimizer_has("b", "u") ? 5000 : 1000;
  };
  config.rules.push_back({.tables = {"app.t"}, .changes = {[](Policy& policy) { policy.guard = GuardMode::Alert; }}});
  run_for(5min);
  // Such a server is never better off without statistics, so not even a removal is a way back.
  engine.traits.loading_obstacle = engine.traits.sampling_obstacle = "it is too old";
  engine.traits.expects_statistics = true;
  engine.table("u");
  run_for(5min);
  EXPECT_EQ(histograms() + histograms("u"), "abcabc");
  EXPECT_EQ(effects(), "q reported, r reported");
  EXPECT_THAT(alerts(), HasSubstr("nothing was rolled back"));
}

TEST_F(Guarded, SwitchedOffOrOnAnIdleServerItReadsNothing) {
  run_for(1h);
  EXPECT_EQ(engine.count("statements"), 1);
  restart();
  add("q", {"b"});
  set_policy([](Policy& policy) { policy.guard = GuardMode::Off; });
  run_for(1h);
  EXPECT_EQ(engine.count("statements"), 1);
}

TEST_F(Guarded, ResetsOfTheStatisticsAndRestartsOfTheDaemonChangeNothing) {
  FakeStatement& statement = add("q", {"b"});
  for (int cycle = 0; cycle < 60; ++cycle) {
    cycles();
    if (cycle % 2 == 0) restart();
    if (cycle % 3 != 0) continue;
    statement.totals = {};
    engine.statements_epoch = std::to_string(cycle);
  }
  EXPECT_EQ(histograms() + " " + effects(), "ac q rolled_back");
}

struct Interrupted : Guarded {
  void TestBody() override {}
};

class GuardCrashes : public ::testing::TestWithParam<Interruption> {};
INSTANTIATE_TEST_SUITE_P(, GuardCrashes, ::testing::Values(Interruption::CrashAtCall, Interruption::CrashAtCommit),
                         [](const auto& test) {
                           return test.param == Interruption::CrashAtCall ? "AtCall" : "AtCommit";
                         });

TEST_P(GuardCrashes, AtAnyMomentAnExperimentStillEndsWell) {
  int number = 0;
  for (bool reached = true; reached; ++number) {
    SCOPED_TRACE(number);
    Interrupted run;
    run.add("q", {"b"});
    run.cycles();
    reached = run.interrupt(GetParam(), number, [&] { run.run_for(40s); });
    run.run_for(3min);
    ASSERT_EQ(run.histograms() + " " + run.effects(), "ac q rolled_back");
    ASSERT_EQ(run.origins("a") + ", " + run.origins("b"), "sample*, sample");
  }
  EXPECT_GT(number, 50);
}

TEST_F(Guarded, TheVersionThatARareStatementWasQuickWithOutlastsManyRefreshes) {
  config.history.versions = 2;
  FakeStatement& statement = add("q", {}, 1000);
  run_for(5min);
  const Histogram quick = engine.table().stored.at("a").histogram;
  statement.work = [&] {
    return engine.table().in_optimizer.contains("a") && engine.table().in_optimizer.at("a").histogram == quick ? 1000
                                                                                                               : 9000;
  };
  statement.calls_per_second = 0;
  for (int refresh = 0; refresh < 12; ++refresh) {
    engine.table().shift();
    run_for(70s);
  }
  statement.calls_per_second = 5;
  run_for(5min);
  EXPECT_EQ(effects(), "q rolled_back");
  EXPECT_EQ(statement.work(), 1000);
}

TEST_F(Guarded, AnExcludedColumnsHistogramThatSomeoneHasDroppedIsNotBroughtBack) {
  engine.table().analyze("a");
  FakeStatement& statement = add("q", {}, 1000);
  cycles();
  engine.table().drop_histogram("a");
  statement.work = [] { return 9000; };
  set_policy([](Policy& policy) { policy.exclude_columns = {"a"}; });
  restart();
  engine.calls.clear();
  run_for(10min);
  EXPECT_EQ(effects(), "q unrelated, q reported");
  EXPECT_THAT(alerts(), HasSubstr("the policy leaves out app.t.a"));
  EXPECT_EQ(engine.count("load t.a"), 0);
}

TEST_F(Guarded, SkewedParametersOnGrowingDataBringNoRollback) {
  std::mt19937_64 random(test_seed());
  for (int i = 0; i < 6; ++i) {
    FakeStatement& statement = add("q" + std::to_string(i), {});
    statement.calls_per_second = 0.02 * std::pow(3, i);
    statement.work = [&] {
      return std::exp(std::normal_distribution(5.0, 2.0)(random)) * (1 + to_seconds(clock.uptime()) / 3600);
    };
  }
  for (int install = 0; install < 200; ++install) {
    engine.table().shift();
    run_for(70s);
  }
  EXPECT_GE(engine.count("load t.a"), 190);
  EXPECT_THAT(effects(), Not(HasSubstr("rolled_back")));
}

}  // namespace
}  // namespace histkeeper::test
