// Refreshes and uninstalls that are cut short at every possible moment.
#include "support/simulation.h"

namespace histkeeper::test {
namespace {

// Only its column `a` has a histogram before histkeeper comes.
struct Adopted : Simulation {
  Adopted() {
    engine.table().row_count = "1";
    engine.table().analyze("a");
    original = text_of(engine.table().stored);
  }

  void expect_recovery() {
    run_for(3min);
    EXPECT_EQ(text_of(engine.table().in_optimizer), text_of(engine.table().stored));
    EXPECT_THAT(origins("a"), ::testing::MatchesRegex("found( sample| native)+\\*"));
    EXPECT_THAT(origins("c"), ::testing::MatchesRegex("((sample|native) ?)+\\*"));
    EXPECT_THAT(outcomes(), Not(HasSubstr("running")));
    EXPECT_FALSE(table().is_stale());
    EXPECT_EQ(table().failure.count, 0);
    EXPECT_TRUE(store.journal(table().id).empty());
  }

  void expect_complete_undo() {
    EXPECT_EQ(uninstall().problems, Strings{});
    EXPECT_EQ(text_of(engine.table().stored), original);
    EXPECT_EQ(text_of(engine.table().in_optimizer), original);
    EXPECT_EQ(engine.table().row_count, engine.table().others_row_count);
    EXPECT_FALSE(engine.published);
  }

  std::string original;
};

// Runs a scenario for each moment in turn, with each kind of interruption, until it has run out of moments.
void at_each_moment(const std::function<bool(Adopted&, Interruption, int)>& scenario) {
  for (const Interruption interruption : kInterruptions) {
    int number = 0;
    for (bool reached = true; reached; ++number) {
      Adopted run;
      SCOPED_TRACE(fmt::format("interruption {} at moment {}", static_cast<int>(interruption), number));
      reached = scenario(run, interruption, number);
    }
    EXPECT_GT(number, interruption == Interruption::CrashAtCommit ? 5 : 10);
  }
}

}  // namespace

TEST(Journal, ARefreshSurvivesAnInterruptionAtAnyMoment) {
  for (const Method method : {Method::Sample, Method::Native}) {
    at_each_moment([&](Adopted& run, Interruption interruption, int number) {
      run.set_policy([=](Policy& policy) { policy.method = method; });
      run.engine.table().shift();
      const bool reached = run.interrupt(interruption, number, [&] { run.cycles(); });
      run.expect_recovery();
      run.expect_complete_undo();
      return reached;
    });
  }
}

TEST(Journal, AnUninstallStraightAfterAnInterruptedRefreshIsComplete) {
  at_each_moment([](Adopted& run, Interruption interruption, int number) {
    const bool reached = run.interrupt(interruption, number, [&] { run.cycles(); });
    if (text_of(run.engine.table().stored) != run.original) run.expect_complete_undo();
    return reached;
  });
}

TEST(Journal, AnUninstallSurvivesAnInterruptionAtAnyMoment) {
  at_each_moment([](Adopted& run, Interruption interruption, int number) {
    run.cycles();
    const bool reached = run.interrupt(interruption, number, [&] { run.uninstall(); });
    run.expect_complete_undo();
    return reached;
  });
}

TEST(Journal, SomeoneElsesAnalyzeAfterACrashIsNotTakenForOurs) {
  Adopted run;
  run.engine.intercept = [](const std::string& call) {
    if (call == "load t.c") throw Crash();
  };
  EXPECT_THROW(run.cycles(), Crash);
  run.mend();
  run.engine.table().analyze("c");
  run.uninstall();
  EXPECT_EQ(run.origins("b") + ", " + run.origins("c"), "sample, found*");
}

TEST(Uninstall, ListsWithoutChangingAndLeavesWhatOthersInstalled) {
  Adopted run;
  run.cycles();
  run.engine.table().analyze("b");
  const std::string before = text_of(run.engine.table().stored);
  const Undo undo = run.uninstall(true).tables.at(0).second;
  EXPECT_EQ(undo.restorations.size(), 2);
  EXPECT_EQ(undo.left.at(0).column, "b");
  EXPECT_EQ(text_of(run.engine.table().stored), before);
  EXPECT_TRUE(run.engine.published);
  EXPECT_EQ(run.uninstall().admin_sql, "DROP USER keeper;");
  EXPECT_EQ(run.origins("a") + ", " + run.origins("b") + ", " + run.origins("c"),
            "found sample restore*, sample found*, sample");
}

TEST(Uninstall, WaitsForADaemonElsewhereAndForAFlush) {
  Adopted run;
  run.cycles();
  run.engine.has_other_leader = true;
  EXPECT_THAT(run.uninstall().problems.at(0), HasSubstr("stop it first"));
  run.engine.has_other_leader = false;
  run.engine.tables_in_use = true;
  EXPECT_THAT(run.uninstall().problems.at(0), HasSubstr("in use"));
  run.engine.tables_in_use = false;
  run.expect_complete_undo();
}

TEST(Uninstall, ReachesATableThatWasExcludedForLongerThanHistoryIsKept) {
  Adopted run;
  run.cycles();
  run.config.servers[0].exclude = {"app.t"};
  run.restart();
  run.cycles();
  run.clock.advance(2 * run.config.history.max_age);
  run.cycles();
  run.expect_complete_undo();
}

TEST(Uninstall, ReachesATableThatASchemaChangeHasSwappedOutAndThatIsNotWatched) {
  for (const FakeKind kind : {FakeKind::MariaDb, FakeKind::MySql, FakeKind::Postgres}) {
    Simulation run;
    run.engine.act_like(kind);
    run.config.servers[0].exclude = {"app._t_old"};
    run.engine.table().identity = "1";
    run.engine.table().analyze("a");
    run.cycles();
    run.engine.rename_table("t", "_t_old");
    run.engine.table().identity = "2";
    run.cycles(2);
    run.clock.advance(run.config.history.max_age);
    run.cycles(2);
    EXPECT_TRUE(run.uninstall().is_complete());
    const FakeTable& old = run.engine.table("_t_old");
    EXPECT_EQ(text_of(old.in_optimizer), text_of(old.others_histograms));
    EXPECT_EQ(text_of(run.engine.table().in_optimizer), "");
  }
}

TEST(Uninstall, PutsBackAnAnalyzeThatCameWhileASampleWasDrawn) {
  Adopted run;
  run.engine.intercept = [&](const std::string& call) {
    if (call == "sample t") run.engine.table().analyze("b");
  };
  run.cycles();
  run.mend();
  run.original = text_of(run.engine.table().others_histograms);
  EXPECT_EQ(run.origins("b"), "found sample*");
  run.expect_complete_undo();
}

TEST(Uninstall, KnowsTheOriginalAfterPruningARenameAndAReturn) {
  Adopted run;
  for (int round = 0; round < 2; ++round) {
    for (int refresh = 0; refresh < 12; ++refresh) {
      run.engine.table().shift();
      run.run_for(1min);
    }
    run.expect_complete_undo();
  }
  run.cycles();
  run.engine.table("renamed") = run.engine.table();
  run.engine.tables.erase({"app", "t"});
  EXPECT_EQ(run.uninstall().problems, Strings{});
  EXPECT_EQ(text_of(run.engine.table("renamed").in_optimizer), run.original);
}

}  // namespace histkeeper::test
