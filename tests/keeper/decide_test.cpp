#include "keeper/plan/decide.h"

#include "keeper/plan/back_off.h"
#include "keeper/plan/queue.h"
#include "keeper/plan/throttle.h"
#include "support/checks.h"

namespace histkeeper::test {

class Deciding : public ::testing::Test {
 protected:
  std::string decided(Duration since_refresh, const Obstacle& passive = {}, bool single_pass = false) const {
    const Decision decision = decide(table, policy, {kMonday + since_refresh, passive, single_pass});
    return fmt::format("{}{}: {}", name_of(decision.action),
                       decision.not_before ? " at " + format_duration(*decision.not_before - kMonday) : "",
                       decision.reason.text());
  }

  TableState table{.rows = 100'000,
                   .wanted_columns = 3,
                   .pending = {.inspection = false},
                   .upkeep = {.last_check = kMonday, .last_refresh = kMonday, .cost = 1s}};
  Policy policy;
};

TEST_F(Deciding, AnUntouchedTableIsLeftAloneForEver) { EXPECT_EQ(decided(1000 * 24h), "none: unchanged"); }

TEST_F(Deciding, OneWhoseCountersCanBeEvadedIsCheckedAtMaxAge) {
  table.last_poll.evadable = true;
  EXPECT_EQ(decided(6 * 24h), "none: unchanged");
  EXPECT_EQ(decided(7 * 24h), "check: not checked for max_age (7d)");
}

TEST_F(Deciding, ChecksEarlyAndRefreshesAtTheBackstops) {
  table.changes.since_refresh = 499;
  table.changes.at_check = 499;
  EXPECT_THAT(decided(1h), HasSubstr("refresh at 7d: it will be older than max_age"));
  EXPECT_THAT(decided(7 * 24h), HasSubstr("refresh: older than max_age"));
  table.changes.at_check = 0;
  table.changes.since_refresh = 500;
  EXPECT_EQ(decided(1h), "check: 500 rows changed (0.5%)");
  table.changes.at_check = 500;
  EXPECT_THAT(decided(1h), HasSubstr("refresh at 7d"));
  table.changes.since_refresh = 10'050;
  EXPECT_EQ(decided(1h), "refresh: 10,050 rows changed (10%)");
}

TEST_F(Deciding, ASmallBurstIsCheckedLaterTheSmallerItIs) {
  for (const auto& [changed, when] : {std::pair(250, "4m"), {100, "25m"}, {1, "1d"}}) {
    table.changes.since_refresh = changed;
    EXPECT_THAT(decided(1s), ::testing::StartsWith(fmt::format("check at {}: ", when)));
  }
  EXPECT_THAT(decided(24h), ::testing::StartsWith("check: "));
}

TEST_F(Deciding, ATinyTableIsCheckedOnceItMayHaveDoubled) {
  table.rows = 3;
  table.changes.since_refresh = 3;
  EXPECT_EQ(decided(1min), "check: 3 rows changed (100%)");
}

TEST_F(Deciding, GoesByAgeWithoutCounters) {
  table.last_poll.counted = false;
  EXPECT_EQ(decided(8 * 24h), "refresh: older than max_age (7d), and its changes are not counted");
}

TEST_F(Deciding, WaitsForIntervalBackOffAndWindow) {
  table.pending.refresh = {CauseKind::Drift, "drift"};
  EXPECT_EQ(decided(1s), "refresh at 1m: drift; min_interval");
  EXPECT_EQ(decided(1s, {}, true), "refresh: drift");
  table.upkeep.cost = {};
  EXPECT_EQ(decided(1s), "refresh: drift") << "the last ANALYZE was not ours";
  table.failure.count = 2;
  table.failure.retry_at = kMonday + 7h;
  EXPECT_EQ(decided(1h), "refresh at 7h: drift; backing off after a failure");
  policy.window = Window("22:00-06:00");
  EXPECT_EQ(decided(1h), "refresh at 22h: drift; backing off after a failure; outside the window 22:00-06:00");
  EXPECT_EQ(decided(23h), "refresh: drift");
}

TEST_F(Deciding, NeverRefreshesWherePinnedPassiveOrOff) {
  table.changes.since_refresh = table.changes.at_check = 50'000;
  EXPECT_EQ(decided(1h, "the server is a replica"), "none: the server is a replica");
  policy.refresh = false;
  EXPECT_EQ(decided(1h), "none: 50,000 rows changed (50%); refresh is off");
  table.pinned = true;
  EXPECT_EQ(decided(1h), "none: pinned");
}

TEST(Priorities, RankAsADbaWouldAndStarveNothing) {
  const auto score = [](double staleness, bool evidence, Duration waited, Duration cost) {
    return priority({.pending = {.refresh = {evidence ? CauseKind::Drift : CauseKind::None}},
                     .upkeep = {.cost = cost},
                     .plan = {.staleness = staleness, .due_since = kMonday - waited, .action = Action::Refresh}},
                    kMonday);
  };
  const std::vector<double> ranking = {score(1, false, 2h, 10min), score(20, false, 0s, 1s),  score(1, true, 0s, 1s),
                                       score(3, false, 0s, 1s),    score(1, false, 1min, 1s), score(1, false, 0s, 1s),
                                       score(1, false, 0s, 1min)};
  EXPECT_TRUE(std::is_sorted(ranking.rbegin(), ranking.rend())) << ::testing::PrintToString(ranking);
  EXPECT_GT(ranking[0], score(1e6, true, 0s, 0s));
}

TEST(BackOff, DoublesUpToItsLimitWithJitter) {
  EXPECT_EQ(back_off(1, 10s, 1h, 1), 10s);
  EXPECT_EQ(back_off(4, 10s, 1h, 0), 40s);
  EXPECT_EQ(back_off(1000, 10s, 1h, 1), 1h);
}

TEST(Throttles, HoldWorkToTheirShare) {
  Throttle budget({.duty_cycle = 0.05}, kMonday);
  Duration worked{};
  for (Instant now = kMonday; now < kMonday + 10h; now += 1s) {
    if (budget.budget_reason(now)) continue;
    worked += 1s;
    budget.spend(1s, now + 1s);
  }
  EXPECT_NEAR(to_seconds(worked), 0.05 * (36'000 + 600), 2);
}

}  // namespace histkeeper::test
