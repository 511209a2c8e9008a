// How the daemon keeps the figures of an index true, against the fake engine.

#include "report/status.h"
#include "support/guarded.h"
#include "tools/pin/pin.h"
#include "tools/restore/restore.h"

namespace histkeeper::test {

struct IndexReview : Guarded, ::testing::WithParamInterface<FakeKind> {
  IndexReview() {
    engine.act_like(GetParam());
    engine.table().index.emplace();
  }
  FakeIndex& index() { return engine.table().index.value(); }
  // A statement gets slow with any figure that is far above the one that the optimizer has now.
  void harm_by_true_figure() {
    engine.statements["join"] = {
        "SELECT 1 FROM t JOIN u ON u.x = t.a WHERE b = 2",
        [this, harmless = 2 * index().in_optimizer] { return index().in_optimizer > harmless ? 9000 : 1000; }};
    engine.serve(1min);
  }
  std::string condition() { return table_condition(table()); }
  std::string reason() { return table().plan.reason.text(); }
};
INSTANTIATE_TEST_SUITE_P(, IndexReview, ::testing::Values(FakeKind::MariaDb, FakeKind::MySql),
                         [](const auto& test) { return test.param == FakeKind::MySql ? "MySql" : "MariaDb"; });

TEST_P(IndexReview, CorrectsAFigureThatIsFarOffAndThenRests) {
  cycles(3);
  EXPECT_EQ(index().in_optimizer, 500);
  EXPECT_EQ(condition(), "fresh");
  EXPECT_EQ(table().indexes.note, "corrected: index k");
  run_for(1min);
  engine.calls.clear();
  run_for(2h);
  EXPECT_EQ(engine.count("read indexes t"), 0);
  EXPECT_EQ(uninstall().tables.at(0).second.figures, std::vector{StatisticId::index("k")});
  EXPECT_EQ(index().in_optimizer, 10);
}

TEST_P(IndexReview, LeavesANearMissAlone) {
  index().truth = 38;
  run_for(5min);
  EXPECT_EQ(engine.count("store index t"), 0);
  EXPECT_EQ(condition(), "fresh");
}

TEST_P(IndexReview, FirstHasTheEngineCountAnew) {
  index().by_recount = 400;
  cycles(3);
  EXPECT_EQ(index().in_optimizer, 400);
  EXPECT_EQ(engine.count("store index t"), 0);
  EXPECT_EQ(condition(), "fresh");
}

TEST_P(IndexReview, SaysWhyAFigureStaysWrongAndWhatMendsItForGood) {
  engine.blindness = {{"it keeps no statistics"}};
  cycles(3);
  EXPECT_EQ(condition(), "stale");
  EXPECT_EQ(
      reason(),
      "index k (a): the optimizer expects 10 rows per key, and there are about 500; not corrected, as the guard is "
      "blind; too few pages, which this mends for good: ALTER TABLE t;");
  engine.blindness.reset();
  engine.index_obstacle = "a right is missing";
  restart();
  run_for(2h);
  EXPECT_THAT(alerts(), HasSubstr("not corrected, as a right is missing"));
  EXPECT_EQ(engine.count("store index t"), 0);
  EXPECT_EQ(engine.count("measure t"), 1);
  engine.index_obstacle.reset();
  run_for(11min);
  EXPECT_EQ(index().in_optimizer, 500);
  EXPECT_EQ(alerts(), "");
}

TEST_P(IndexReview, AnotherPolicyTakesTheCorrectionBack) {
  for (const auto& [mode, expected] : {std::pair(IndexMode::Report, "stale"), {IndexMode::Off, "fresh"}}) {
    set_policy([](Policy& policy) { policy.indexes = IndexMode::Correct; });
    restart();
    run_for(11min);
    ASSERT_EQ(index().in_optimizer, 500);
    set_policy([mode = mode](Policy& policy) { policy.indexes = mode; });
    restart();
    cycles(2);
    EXPECT_EQ(index().in_optimizer, 10);
    EXPECT_EQ(condition(), expected);
  }
}

TEST_P(IndexReview, ACorrectionStaysInForceWhileTheTableIsWrittenTo) {
  engine.table().writes_per_second = 15;
  cycles(3);
  int lost = 0;
  engine.intercept = [&](const std::string& call) { lost += call == "poll" && index().in_optimizer != 500 ? 1 : 0; };
  run_for(2h);
  EXPECT_EQ(lost, 0);
  index().truth = 2000;
  mend();
  run_for(5min);
  EXPECT_EQ(index().in_optimizer, 2000);
}

TEST_P(IndexReview, OneThatWouldFlapIsGivenUp) {
  engine.table().writes_per_second = 200;
  run_for(2h);
  const bool lasts = GetParam() == FakeKind::MariaDb;
  EXPECT_EQ(index().in_optimizer, lasts ? 500 : 10);
  EXPECT_EQ(has(reason(), "plans would flap; too few pages"), !lasts) << reason();
  engine.calls.clear();
  run_for(2h);
  EXPECT_EQ(engine.count("store index t"), 0);
}

TEST_P(IndexReview, TheGuardTakesBackATrueFigureThatDoesHarm) {
  harm_by_true_figure();
  run_for(20min);
  EXPECT_EQ(effects(), "join rolled_back");
  EXPECT_EQ(store.recent_changes("s").at(0).installs.text(), "app.t index k");
  EXPECT_EQ(index().in_optimizer, 10);
  EXPECT_EQ(histograms(), "abc");
  EXPECT_THAT(reason(), HasSubstr("not corrected, as its true figure slowed down statement join"));
  EXPECT_EQ(plan_changes("join", 3h), 0);
}

// The rules are those of a histogram that is held back.
TEST_P(IndexReview, AHoldEndsOnceItIsOldOrTheGuardMayNotRollBack) {
  harm_by_true_figure();
  run_for(20min);
  ASSERT_EQ(index().in_optimizer, 10);
  engine.statements.clear();
  ++engine.table().writes;
  clock.advance(Policy().max_age + 24h);
  run_for(11min);
  EXPECT_EQ(index().in_optimizer, 500);

  harm_by_true_figure();
  index().truth = 5000;
  engine.table().shift();
  run_for(20min);
  ASSERT_LT(index().in_optimizer, 5000);
  set_policy([](Policy& policy) { policy.guard = GuardMode::Alert; });
  restart();
  run_for(11min);
  EXPECT_EQ(index().in_optimizer, 5000);
}

TEST_P(IndexReview, TheGuardLeavesAloneATableThatIsPinnedDuringItsExperiment) {
  harm_by_true_figure();
  while (effects() != "join testing") cycles();
  restart();
  set_pin(store, config, table(), "", true, clock.now());
  engine.calls.clear();
  run_for(20min);
  EXPECT_EQ(engine.count("store index t") + engine.count("load t.a") + engine.count("load t.b"), 0);
}

TEST_P(IndexReview, RestoringTheOriginalTakesACorrectionBackUntilTheTableIsUnpinned) {
  for (const Strings& excluded : {Strings{}, Strings{"*"}}) {
    set_policy([=](Policy& policy) { policy.exclude_columns = excluded; });
    run_for(11min);
    ASSERT_EQ(index().in_optimizer, 500);
    restart();
    ManualSession session(std::make_shared<Config>(config), "s", store, stop, options());
    EXPECT_EQ(restore(session, {.table = {"app", "t"}, .original = true}).figures,
              std::vector{StatisticId::index("k")});
    EXPECT_EQ(index().in_optimizer, 10);
    engine.table().shift();
    run_for(1h);
    EXPECT_EQ(index().in_optimizer, 10);
    EXPECT_EQ(condition(), "fresh");
    restart();
    set_pin(store, config, table(), "", false, clock.now());
  }
}

TEST_P(IndexReview, AnUninstallLeavesAFigureThatSomeoneHasSetSince) {
  cycles(3);
  index().stored = "77";
  engine.calls.clear();
  EXPECT_TRUE(uninstall().tables.at(0).second.figures.empty());
  EXPECT_EQ(engine.count("store index t"), 0);
}

TEST_P(IndexReview, ACorrectionCanBeUndoneAfterAnInterruptionAtAnyMoment) {
  for (const Interruption interruption : kInterruptions) {
    bool came = true;
    for (int moment = 1; came; ++moment) {
      Simulation run;
      run.engine.act_like(GetParam());
      FakeIndex& corrected = run.engine.table().index.emplace();
      came = run.interrupt(interruption, moment, [&] { run.cycles(2); });
      run.restart();
      run.run_for(3min);
      ASSERT_EQ(corrected.in_optimizer, 500) << moment;
      run.uninstall();
      ASSERT_EQ(corrected.in_optimizer, 10) << moment;
    }
  }
}

}  // namespace histkeeper::test
