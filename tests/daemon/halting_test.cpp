// What makes histkeeper stop changing a server, and what it does where the server refuses a histogram.
#include "keeper/install/crash_watch.h"
#include "keeper/plan/succession.h"
#include "support/guarded.h"

namespace histkeeper::test {
namespace {

struct Halting : Guarded {
  // At the next call that starts like this, the server restarts. Histkeeper may die with it.
  void restart_server_at(const std::string& prefix, bool kills_histkeeper = false) {
    engine.intercept = [=, this](const std::string& call) {
      if (!call.starts_with(prefix) || engine.restarts > 0) return;
      ++engine.restarts;
      if (kills_histkeeper) throw Crash();
      throw ServerError(ServerError::Kind::Lost, "gone");
    };
  }
  Strings resume() {
    restart();
    ServerState server = store.server("s");
    return resume_server(store, server);
  }
};

TEST_F(Halting, ARestartDuringALoadHaltsTheServerAndBarsTheColumn) {
  restart_server_at("load t.b");
  run_for(1h);
  EXPECT_EQ(engine.count("load t.b") + engine.count("load t.c") + engine.count("flush t"), 1);
  EXPECT_THAT(alerts(), ::testing::AllOf(HasSubstr("server_crashed"), HasSubstr("loading the histogram of app.t.b"),
                                         HasSubstr("The statement was: load t.b")));
  restart();
  run_for(1h);
  EXPECT_THAT(uninstall().problems, ::testing::ElementsAre(HasSubstr("histkeeper resume --server 's'")));

  EXPECT_EQ(resume(), Strings{"app.t.b"});
  engine.table().shift();
  run_for(1h);
  EXPECT_EQ(histograms(), "ac");
  EXPECT_EQ(alerts(), "");
  add("q", {});
  trial(true);
  EXPECT_EQ(uninstall().problems, Strings{});
  run_for(1h);
  EXPECT_EQ(engine.count("load t.b"), 1);
}

TEST_F(Halting, ACrashThatTakesHistkeeperAlongIsNoticedToo) {
  restart_server_at("load t.a", true);
  EXPECT_THROW(cycles(), Crash);
  restart();
  run_for(5min);
  EXPECT_THAT(alerts(), HasSubstr("loading the histogram of app.t.a"));
}

TEST_F(Halting, ARestartDuringATrialKeepsItsUndoFromTheServer) {
  add("q", {"b"});
  restart_server_at("load t.b");
  EXPECT_THAT(error_of([&] { trial(false); }), HasSubstr("histkeeper resume"));
  EXPECT_EQ(engine.count("unload t.a"), 0);
  resume();
  set_policy([](Policy& policy) { policy.refresh = false; });
  run_for(5min);
  EXPECT_EQ(histograms(), "");
}

TEST_F(Halting, ARestartDuringAChangeOfNoColumnPinsTheTable) {
  engine.act_like(FakeKind::MySql);
  engine.table().counted_rows = 1;
  restart_server_at("recount t");
  run_for(5min);
  EXPECT_EQ(resume(), Strings{"app.t"});
  EXPECT_TRUE(table().pinned);
}

TEST_F(Halting, ARestartBetweenChangesOrALostConnectionAloneHaltsNothing) {
  restart_server_at("sample t");
  run_for(5min);
  engine.table().shift();
  fail("load t.b", ServerError::Kind::Lost);
  run_for(2min);
  mend();
  run_for(1h);
  ++engine.restarts;
  restart();
  run_for(5min);
  EXPECT_EQ(histograms(), "abc");
  EXPECT_EQ(alerts(), "");
}

struct Refusing : Guarded {
  Refusing() {
    engine.act_like(FakeKind::MySql);
    engine.refused_columns = {"b"};
  }
};

TEST_F(Refusing, AColumnIsAnalyzedOnceAStatementUsesIt) {
  add("q", {}, 1000, "SELECT 1 FROM t WHERE a = 1");
  run_for(10min);
  EXPECT_EQ(histograms(), "ac");
  EXPECT_FALSE(table().is_stale());
  add("r", {}, 1000, "SELECT 1 FROM t WHERE b = 1");
  run_for(10min);
  EXPECT_EQ(origins("b"), "native*");
  EXPECT_EQ(uninstall().problems, Strings{});
  EXPECT_EQ(histograms(), "");
}

TEST_F(Refusing, TheGuardRemovesWhatHistkeeperAdded) {
  add("q", {"b"});
  run_for(30min);
  EXPECT_EQ(histograms(), "ac");
  EXPECT_EQ(effects(), "q rolled_back");
}

TEST_F(Refusing, SoDoesItOnAServerThatLoadsNothing) {
  engine.traits.loading_obstacle = engine.traits.sampling_obstacle = "it is too old";
  add("q", {"b"});
  run_for(30min);
  EXPECT_EQ(histograms(), "ac");
  EXPECT_EQ(effects(), "q rolled_back");
}

TEST_F(Refusing, NothingWithdrawsAHistogramThatSomeoneElseMade) {
  engine.table().analyze("b");
  add("q", {"b"});
  const std::string theirs = text_of(engine.table().stored);
  const TrialReport report = trial(false);
  EXPECT_EQ(text_of(engine.table().stored), theirs);
  EXPECT_GT(engine.count("load t.a"), 0) << "the other columns are tried";
  engine.table().shift();
  run_for(30min);
  EXPECT_EQ(uninstall().problems, Strings{});
  EXPECT_EQ(histograms(), "b");
  EXPECT_EQ(engine.count("unload t.b"), 0);
}

struct Succession : ::testing::Test {
  Succession() { on_sighted(replica, {true, kMonday, &primary}, {}, kMonday); }
  void promote() { on_sighted(replica, {false, kMonday}, {}, kMonday + 1h); }
  bool is_halted_when(const Sighting& sighting) {
    on_sighted(primary, sighting, {&replica, 1}, kMonday + 2h);
    return halt_of(primary).has_value();
  }

  ServerState primary{.name = "a", .address = "A", .role = ServerRole::Primary, .started_at = kMonday};
  ServerState replica{.name = "b", .address = "B"};
};

TEST_F(Succession, APrimaryThatHasRestartedIsHaltedUntilItFollows) {
  EXPECT_FALSE(is_halted_when({false, kMonday + 1min})) << "its replica has not been promoted";
  promote();
  EXPECT_TRUE(is_halted_when({false, kMonday + 1min}));
  EXPECT_TRUE(is_halted_when({true, kMonday + 1min}));
  EXPECT_FALSE(is_halted_when({true, kMonday + 1min, &replica}));
}

TEST_F(Succession, SoIsOneThatWasCutOffUntilAPersonResumes) {
  promote();
  primary.troubles.set(Trouble::Unreachable, "no answer");
  EXPECT_TRUE(is_halted_when({false, kMonday}));
  on_resumed(primary);
  EXPECT_FALSE(is_halted_when({false, kMonday + 1min}));
}

TEST_F(Succession, ResumingAfterACrashDoesNotDismissTheFailover) {
  promote();
  primary.troubles.set(Trouble::Crashed, "It has crashed.");
  EXPECT_TRUE(is_halted_when({false, kMonday + 1min}));
  on_resumed(primary);
  EXPECT_THAT(halt_of(primary).value_or(""), HasSubstr("b has taken over"));
}

TEST_F(Succession, AFailbackEndsTheHalt) {
  promote();
  EXPECT_TRUE(is_halted_when({true, kMonday}));
  on_sighted(replica, {true, kMonday, &primary}, {}, kMonday + 3h);
  EXPECT_FALSE(is_halted_when({false, kMonday}));
}

TEST_F(Succession, APrimaryThatOnlyLosesAReplicaGoesOn) {
  promote();
  EXPECT_FALSE(is_halted_when({false, kMonday}));
  EXPECT_FALSE(is_halted_when({false, kMonday + 1min})) << "nor does a later restart matter";
}

}  // namespace
}  // namespace histkeeper::test
