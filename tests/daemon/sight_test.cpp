// What the guard sees, what it says of that, and `columns: used`, on the fake engine.

#include "report/status.h"
#include "support/guarded.h"

namespace histkeeper::test {
namespace {

TEST_F(Guarded, UsedColumnsFollowTheWorkload) {
  set_policy([](Policy& policy) { policy.columns = Policy::Columns::Used; });
  config.history.max_age = 1h;
  add("q", {}, 1000, "SELECT c FROM t WHERE a = 1");
  run_for(2min);
  EXPECT_EQ(histograms(), "a");
  add("r", {}, 1000, "SELECT count(c) FROM t GROUP BY b");
  run_for(3min);
  EXPECT_EQ(histograms(), "ab");
  engine.statements.at("q").calls_per_second = 0;
  run_for(2h);
  EXPECT_EQ(histograms(), "b");
  EXPECT_EQ(engine.count("load t.a"), 1);

  engine.blindness = {{"it is off"}};
  run_for(10min);
  EXPECT_EQ(histograms(), "abc");
  EXPECT_EQ(store.server("s").troubles.detail(Trouble::GuardBlind).value_or(""), "it is off");
}

struct Seeing : Guarded {
  Seeing() {
    set_policy([](Policy& policy) { policy.columns = Policy::Columns::Used; });
  }
  std::string sight() { return sight_text(store.server("s")); }
  std::string why_used(size_t column) { return store.columns(table().id).at(column).why_used; }
};

TEST_F(Seeing, NothingIsRemovedWhileSightIsPartial) {
  config.history.max_age = 1h;
  add("q", {}, 1000, "SELECT c FROM t WHERE a = 1");
  add("r", {}, 1000, "SELECT count(c) FROM t GROUP BY b");
  run_for(3min);
  EXPECT_EQ(why_used(0), "statement q filters on it: SELECT c FROM t WHERE a = ?");
  engine.statements.at("q").calls_per_second = 0;
  engine.unseen = {{"closed statements", 0.001}};
  run_for(2h);
  EXPECT_EQ(histograms(), "ab");
  EXPECT_THAT(why_used(0), HasSubstr("has not seen whole"));

  engine.unseen = {};
  engine.blindness = {{"a right is missing"}, Blindness::Extent::Unknown};
  restart();
  engine.table().shift();
  const int loads = engine.count("load t.a");
  run_for(10min);
  EXPECT_EQ(engine.count("load t.a"), loads + 1);
  EXPECT_EQ(sight(), "100% of the statement time is guarded; more may go unseen, as a right is missing");

  engine.blindness = {};
  run_for(2h);
  EXPECT_EQ(histograms(), "b");
}

TEST_F(Seeing, ACutStatementOnAnotherTableMakesNoColumnUsed) {
  add("whole", {}, 3000, "SELECT 1 FROM t WHERE a = 1");
  add("cut", {}, 100, "SELECT 1 FROM other WHERE b = 1 AND").cut_off = true;
  run_for(5min);
  EXPECT_EQ(histograms(), "a");
}

TEST_F(Seeing, TheShareIsOfRecentTimeOnWatchedTables) {
  add("whole", {}, 3000, "SELECT 1 FROM t WHERE a = 1");
  add("cut", {}, 1000, "SELECT 1 FROM t WHERE b = 1 AND").cut_off = true;
  add("elsewhere", {}, 9000, "SELECT 1 FROM other WHERE b = 1");
  engine.unseen = {{"closed statements", 86'400}};
  run_for(5min);
  EXPECT_EQ(sight(), "75% of the statement time is guarded; 25% goes to cut statements");
  EXPECT_EQ(store.server("s").troubles.detail(Trouble::GuardBlind).value_or(""), "");
  EXPECT_THAT(why_used(2), HasSubstr("statement cut may use it, as its text is cut off"));

  engine.unseen.front().seconds += 1000;
  cycles();
  EXPECT_EQ(store.server("s").troubles.detail(Trouble::GuardBlind).value_or(""),
            "most statement time goes to closed statements");
  engine.blindness = {{"it is off"}};
  run_for(10min);
  EXPECT_EQ(store.server("s").guarded_percent, 0);
}

TEST(FirstCycle, TheGuardsSightIsStoredBeforeAnyTableIsFresh) {
  Simulation run;
  run.engine.table();
  run.engine.blindness = {{"it is off"}};
  std::optional<std::string> at_first_load;
  run.engine.intercept = [&](const std::string& call) {
    if (call.starts_with("load") && !at_first_load)
      at_first_load = run.store.server("s").troubles.detail(Trouble::GuardBlind).value_or("");
  };
  run.cycles();
  EXPECT_EQ(at_first_load, "it is off");
}

TEST_F(Seeing, ATableWithoutTheGuardIsNotCalledGuarded) {
  set_policy([](Policy& policy) { policy.guard = GuardMode::Off; });
  add("q", {}, 1000);
  run_for(1min);
  EXPECT_THAT(sight(), ::testing::StartsWith(
                           "0% of the statement time is guarded; 100% goes to statements on tables with `guard: off`"));
}

TEST_F(Seeing, ViewsAndFunctionsAreFollowedAsTheyComeAndChange) {
  add("q", {}, 1000, "SELECT 1 FROM t WHERE a = 1");
  cycles();
  engine.views[{"app", "v"}] = "SELECT 1 FROM t WHERE b = 1";
  add("r", {}, 1000, "SELECT 1 FROM v");
  run_for(3min);
  EXPECT_EQ(histograms(), "ab");
  engine.views[{"app", "v"}] = "SELECT 1 FROM t WHERE c = 1";
  run_for(15min);
  EXPECT_EQ(histograms(), "ac");
  engine.views[function_view({"app", "report"})];
  add("f", {}, 1000, "SELECT report(1)");
  run_for(3min);
  EXPECT_EQ(histograms(), "abc");
}

TEST_F(Guarded, AColumnThatAStatementOnlyMayUseIsNamedOnlyOnceItIsProven) {
  add("cured", {"c"}, 10, "SELECT 1 FROM t WHERE a = 1 AND").cut_off = true;
  add("slowed", {"b"}, 5000, "CALL report()");
  run_for(5min);
  ASSERT_EQ(effects(), "cured faster, slowed rolled_back");
  for (const Impact& impact : store.recent_changes("s")) {
    EXPECT_EQ(impact.installs.text(), impact.effect == Effect::RolledBack
                                          ? "app.t.b"
                                          : "app.t.a, and 2 column(s) of which it is unknown whether it uses them");
  }
}

}  // namespace
}  // namespace histkeeper::test
