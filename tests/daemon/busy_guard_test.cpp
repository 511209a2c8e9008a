// The guard on a busy server: slowdowns in time alone, load from outside, and rollbacks that others are in the way of.

#include <random>

#include "report/impact.h"
#include "support/guarded.h"

namespace histkeeper::test {
namespace {

struct Timed : Guarded {
  // Every call's time varies by about a fifth.
  FakeStatement& add_timed(const std::string& digest, const std::function<double()>& slowness,
                           const char* table = "t") {
    FakeStatement& statement =
        add(digest, {}, 20'000, fmt::format("SELECT 1 FROM {} WHERE a = 1 AND b = 2 AND c = 3", table));
    statement.slowness = [=, this] { return slowness() * std::lognormal_distribution(0.0, 0.2)(random); };
    return statement;
  }

  std::mt19937_64 random{test_seed()};
};

TEST_F(Timed, WorkThatGrowsWithTheDataDoesNotHideAPlanThatTakesLonger) {
  bool has_grown = false;
  add_timed("q", [this] { return engine.optimizer_has("b") ? 4.5 : 1; }).work = [&] {
    return has_grown ? 200'000 : 20'000;
  };
  cycles();
  has_grown = true;
  run_for(5min);
  EXPECT_EQ(histograms() + " " + effects(), "ac q rolled_back");
}

TEST_F(Timed, WorkThatGrowsWithTheDataBringsNoRollbackThroughNoiseInTime) {
  bool has_grown = false;
  add_timed("q", [] { return 1; }).work = [&] { return has_grown ? 200'000 : 20'000; };
  cycles();
  has_grown = true;
  run_for(5min);
  EXPECT_EQ(histograms() + " " + effects(), "abc q unrelated");
}

TEST_F(Timed, ASlowdownWithTheSameWorkIsRolledBack) {
  add_timed("q", [this] { return engine.optimizer_has("b") ? 4.5 : 1; });
  add_timed("other", [] { return 1; }, "u");
  run_for(5min);
  EXPECT_EQ(histograms() + " " + effects(), "ac q rolled_back");
  EXPECT_THAT(alerts(), ::testing::ContainsRegex(
                            "q went from [0-9.]+ ms to [0-9.]+ ms a call with the new histograms of app.t.b;"));
  EXPECT_THAT(change_text(store.recent_changes("s").at(0)), ::testing::EndsWith("x more time"));
}

TEST_F(Timed, CallsThatOnlyLookedSlowAfterOneInstallDoNotHideTheHarmOfTheNext) {
  const auto is_harmed = [this] { return engine.tables.contains({"app", "u"}) && engine.optimizer_has("b", "u"); };
  double load = 1;
  FakeStatement& statement = add("q", {}, 0, "SELECT 1 FROM t JOIN u USING (id) WHERE t.a = 1 AND u.b = 2");
  statement.work = [&] { return is_harmed() ? 32'000 : 2000; };
  statement.slowness = [&] { return load; };
  cycles();
  for (const double burst : {6.0, 1.0, 3.0}) {
    load = burst;
    cycles();
  }
  ASSERT_EQ(histograms() + effects(), "abc");
  engine.table("u");
  run_for(15min);
  EXPECT_EQ(histograms() + " " + histograms("u") + " " + effects(), "abc ac q rolled_back");
}

TEST_F(Timed, TwiceTheCpuCountsWhileAllIsSlow) {
  const auto load = [this] { return engine.optimizer_has("b") ? 3 : 1; };
  add_timed("q", load).cpu_share = 1;
  add_timed("other", load, "u");
  run_for(5min);
  EXPECT_EQ(histograms() + " " + effects(), "ac q rolled_back");
  EXPECT_THAT(alerts(), HasSubstr("ms of CPU a call"));
}

TEST_F(Timed, LoadThatSlowsTheOthersTooStartsNoExperiment) {
  double load = 1;
  for (const char* digest : {"p", "q", "r"}) add_timed(digest, [&] { return load; });
  add_timed("other", [&] { return load; }, "u");
  run_for(3min);
  for (int install = 0; install < 20; ++install) {
    engine.table().shift();
    load = install % 2 == 0 ? 5 : 1;
    run_for(3min);
  }
  EXPECT_EQ(effects(), "");
}

TEST_F(Timed, LoadThatComesAndGoesOnOneStatementBringsNoRollback) {
  double load = 1;
  add_timed("q", [&] { return load; });
  run_for(3min);
  for (int spell = 0; spell < 300; ++spell) {
    if (spell % 3 == 0) engine.table().shift();
    load = spell % 2 == 0 ? 4 : 1;
    run_for(std::chrono::seconds(10 + (random() % 80)));
  }
  EXPECT_THAT(effects(), ::testing::AllOf(HasSubstr("unrelated"), Not(HasSubstr("rolled_back"))));
}

TEST_F(Guarded, ACallThatStraddlesAnInstallCountsForNeitherSide) {
  FakeStatement& statement = add("q", {});
  statement.work = [this] { return engine.optimizer_has("a") ? 3000 : 3'000'000; };
  statement.calls_per_second = 0.3;
  engine.serve(1min);
  cycles();
  statement.totals += {1, 3'000'000, 1, 3};
  run_for(2min);
  ASSERT_EQ(effects(), "q faster");
  EXPECT_EQ(change_text(store.recent_changes("s").at(0)), "1000x less work");
}

TEST_F(Guarded, InstallsAtEveryPollDoNotHideARegression) {
  set_policy([](Policy& policy) { policy.min_interval = {}; });
  add("q", {"b"}, 5'000'000);
  for (int poll = 0; poll < 60; ++poll) {
    engine.table().shift();
    cycles();
  }
  EXPECT_EQ(histograms() + " " + effects(), "ac q rolled_back");
}

TEST_F(Guarded, ARegressionWhoseTestMustWaitAlerts) {
  double work = 1000;
  add("q", {}).work = [&] { return work; };
  for (int round = 0; round < 4; ++round) {
    run_for(10min);
    engine.table().shift();
    cycles(2);
    work *= 5;
  }
  run_for(2min);
  EXPECT_THAT(effects(), HasSubstr("postponed"));
  EXPECT_THAT(alerts(), HasSubstr("its test waits"));
}

TEST_F(Guarded, ASlowdownThatTheServersOwnLaterStatisticsHaveNotCausedRaisesNoAlert) {
  engine.act_like(FakeKind::Postgres);
  set_policy([](Policy& policy) { policy.min_interval = 1h; });
  FakeStatement& statement = add("q", {}, 1000);
  cycles();
  engine.table().analyze_all();
  statement.work = [] { return 9000; };
  run_for(5min);
  EXPECT_EQ(effects() + alerts(), "q unrelated");
}

struct InTheWay : Guarded {
  // The slow plan keeps its table in use.
  InTheWay() {
    add("q", {}).work = [this] { return (engine.tables_in_use = engine.optimizer_has("b")) ? 5000 : 1000; };
  }
};

TEST_F(InTheWay, OnlyARollbackStallsOthers) {
  engine.flush_wait = 3s;
  run_for(5min);
  EXPECT_EQ(histograms() + " " + effects(), "ac q rolled_back");
  EXPECT_LE(engine.stalls, 4);
  const int stalls = engine.stalls;
  engine.statements.clear();
  engine.tables_in_use = true;
  engine.table().shift();
  run_for(5min);
  EXPECT_EQ(engine.stalls, stalls);
}

TEST_F(InTheWay, ThePauseBetweenStallsOutlastsARestart) {
  engine.flush_wait = 11s;
  for (int round = 0; round < 10; ++round) {
    run_for(30s);
    restart();
  }
  EXPECT_EQ(engine.stalls, 1);
}

TEST_F(InTheWay, ABlockedRollbackIsNotLostBehindAThousandNewerImpacts) {
  engine.flush_wait = 11s;
  run_for(2min);
  ASSERT_EQ(effects(), "q blocked");
  Impact faster = store.impacts("s").at(0);
  StatementState other{.server = "s", .key = {"other"}, .last_called = clock.now()};
  store.save(other);
  for (int i = 0; i < 1000; ++i) {
    Impact newer{.server = "s",
                 .statement = other.key,
                 .installs = faster.installs,
                 .measured_at = clock.now(),
                 .effect = Effect::Faster};
    store.save(newer);
  }
  EXPECT_THAT(alerts(), HasSubstr("UNBLOCK t();"));
  engine.flush_wait = 3s;
  run_for(15min);
  EXPECT_EQ(store.impacts("s").back().effect, Effect::RolledBack);
}

TEST_F(InTheWay, AnAlertThatAlreadyFiresIsSentAgainWithTheSqlThatUnblocks) {
  config.alerts.webhook = "http://receiver.invalid";
  engine.flush_wait = 11s;
  run_for(55s);
  clock.advance(30s);
  ASSERT_THAT(alerts(), HasSubstr("to see whether it recovers"));
  Strings sent;
  for (int poll = 0; poll < 20; ++poll) {
    alerts();
    for (std::optional<Message> message; (message = store.oldest_message("webhook")); store.forget_message(message->id))
      sent.push_back(message->body);
    cycles();
  }
  EXPECT_THAT(sent, ::testing::ElementsAre(HasSubstr("to see whether it recovers"), HasSubstr("UNBLOCK t();")));
}

TEST_F(InTheWay, AStallBeyondItsLimitIsNotRepeatedButReported) {
  engine.flush_wait = 11s;
  run_for(55s);
  EXPECT_EQ(effects() + alerts(), "q testing");
  run_for(30s);
  EXPECT_EQ(effects(), "q blocked");
  EXPECT_THAT(alerts(),
              ::testing::AllOf(HasSubstr("the table is in use"), HasSubstr("An administrator can run: UNBLOCK t();")));
  EXPECT_EQ(engine.stalls, 1);
  restart();
  clock.advance(48h);
  EXPECT_THAT(alerts(), HasSubstr("blocked"));

  engine.table().in_optimizer = engine.table().stored;
  EXPECT_EQ(plan_changes("q", 10min), 0);
  EXPECT_EQ(histograms() + " " + effects(), " q rolled_back");
}

TEST_F(Guarded, WhatAnAdministratorDropsForABlockedRollbackStaysOut) {
  engine.act_like(FakeKind::MySql);
  add("q", {"b"});
  cycles();
  fail("unload", ServerError::Kind::Busy);
  run_for(2min);
  EXPECT_THAT(alerts(), HasSubstr("UNBLOCK t(c,b,a);"));
  for (const char* column : {"a", "b", "c"}) engine.table().drop_histogram(column);
  EXPECT_EQ(plan_changes("q", 30min), 0);
  EXPECT_EQ(histograms() + " " + effects(), " q rolled_back");
}

TEST_F(Guarded, AnInstallThatCouldNotBeTakenBackIsNotMade) {
  engine.tables_in_use = true;
  engine.can_analyze_in_use = false;
  run_for(5min);
  EXPECT_EQ(engine.count("sample t") + engine.count("load t.a"), 0);
  EXPECT_THAT(table().failure.error.text(), HasSubstr("could not be taken back"));
  EXPECT_TRUE(table().is_stale());
  engine.tables_in_use = false;
  run_for(10min);
  EXPECT_EQ(histograms(), "abc");
}

}  // namespace
}  // namespace histkeeper::test
