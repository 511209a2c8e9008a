#include "daemon/plan/decide.h"

#include "support/checks.h"

namespace histkeeper::test {

class Deciding : public ::testing::Test {
 protected:
  std::string verdict(Duration since_refresh, const std::string& passive = "", bool single_pass = false) const {
    const Decision decision = decide(table, policy, {kMonday + since_refresh, passive, single_pass});
    return fmt::format("{}{}: {}", kActionNames(decision.action),
                       decision.at == kNever ? "" : " at " + format_duration(decision.at - kMonday), decision.reason);
  }

  TableState table{.rows = 100'000,
                   .needs_look = false,
                   .wanted_columns = 3,
                   .last_check = kMonday,
                   .last_refresh = kMonday,
                   .cost = 1s};
  Policy policy;
};

TEST_F(Deciding, AnUntouchedTableIsLeftAloneForEver) { EXPECT_EQ(verdict(1000 * 24h), "none: unchanged"); }

TEST_F(Deciding, ChecksEarlyAndRefreshesAtTheBackstops) {
  table.changed = 499;
  EXPECT_THAT(verdict(1h), HasSubstr("refresh at 7d: it will be older than max_age"));
  EXPECT_THAT(verdict(7 * 24h), HasSubstr("refresh: older than max_age"));
  table.changed = 500;
  EXPECT_EQ(verdict(1h), "check: 500 rows changed (0.5%)");
  table.changed_at_check = 500;
  EXPECT_THAT(verdict(1h), HasSubstr("refresh at 7d"));
  table.changed = 10'050;
  EXPECT_EQ(verdict(1h), "refresh: 10,050 rows changed (10%)");
}

TEST_F(Deciding, GoesByAgeWithoutCounters) {
  table.counted = false;
  EXPECT_EQ(verdict(8 * 24h), "refresh: older than max_age (7d), and its changes are not counted");
}

TEST_F(Deciding, WaitsForIntervalBackOffAndWindow) {
  table.due_reason = "drift";
  EXPECT_EQ(verdict(1s), "refresh at 1m: drift; min_interval");
  EXPECT_EQ(verdict(1s, "", true), "refresh: drift");
  table.cost = {};
  EXPECT_EQ(verdict(1s), "refresh: drift") << "the last ANALYZE was not ours";
  table.failures = 2;
  table.retry_at = kMonday + 7h;
  EXPECT_EQ(verdict(1h), "refresh at 7h: drift; backing off after a failure");
  policy.window = Window("22:00-06:00");
  EXPECT_EQ(verdict(1h), "refresh at 22h: drift; backing off after a failure; outside the window 22:00-06:00");
  EXPECT_EQ(verdict(23h), "refresh: drift");
}

TEST_F(Deciding, NeverRefreshesWherePinnedPassiveOrOff) {
  table.changed = table.changed_at_check = 50'000;
  EXPECT_EQ(verdict(1h, "the server is a replica"), "none: the server is a replica");
  policy.refresh = false;
  EXPECT_EQ(verdict(1h), "none: 50,000 rows changed (50%); refresh is off");
  table.pinned = true;
  EXPECT_EQ(verdict(1h), "none: pinned");
}

TEST(Priorities, RankAsADbaWouldAndStarveNothing) {
  const auto score = [](double staleness, const char* evidence, Duration waited, Duration cost) {
    return priority({.due_reason = evidence, .cost = cost, .due_since = kMonday - waited},
                    {Action::Refresh, kNever, "", staleness}, kMonday);
  };
  const std::vector<double> ranking = {score(1, "", 2h, 10min), score(20, "", 0s, 1s),  score(1, "drift", 0s, 1s),
                                       score(3, "", 0s, 1s),    score(1, "", 1min, 1s), score(1, "", 0s, 1s),
                                       score(1, "", 0s, 1min)};
  EXPECT_TRUE(std::is_sorted(ranking.rbegin(), ranking.rend())) << ::testing::PrintToString(ranking);
  EXPECT_GT(ranking[0], score(1e6, "drift", 0s, 0s));
}

TEST(BackOff, DoublesUpToItsLimitWithJitter) {
  EXPECT_EQ(back_off(1, 10s, 1h, 1), 10s);
  EXPECT_EQ(back_off(4, 10s, 1h, 0), 40s);
  EXPECT_EQ(back_off(1000, 10s, 1h, 1), 1h);
}

TEST(DutyBudgets, HoldWorkToTheirShare) {
  DutyBudget budget(0.05, kMonday);
  Duration worked{};
  for (Instant now = kMonday; now < kMonday + 10h; now += 1s) {
    if (!budget.allows_work(now)) continue;
    worked += 1s;
    budget.spend(1s, now + 1s);
  }
  EXPECT_NEAR(to_seconds(worked), 0.05 * (36'000 + 600), 2);
}

}  // namespace histkeeper::test
