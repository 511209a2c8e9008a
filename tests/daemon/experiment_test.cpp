// The guard's experiment by itself, with neither a server nor a store.
#include <random>

#include "daemon/guard/experiment.h"

#include "support/checks.h"

namespace histkeeper::test {
namespace {

constexpr Duration kPoll = 10s;
constexpr double kQuick = 1000;
constexpr double kSlow = 9000;

// One reading of calls that each examine so many rows, at a microsecond for a row.
Usage reading_of(double rows_examined, double calls = 50) {
  return usage_between({}, {calls, calls * rows_examined, calls, calls * rows_examined / 1e6});
}

Usage readings_of(double rows_examined) {
  Usage usage;
  for (int reading = 0; reading < 4; ++reading) usage += reading_of(rows_examined);
  return usage;
}

// Each suspect is a column whose name is one letter.
class Experiments : public ::testing::Test {
 protected:
  // The rows that a statement examines while the optimizer has the histograms of these letters.
  using Cost = std::function<double(const std::string& installed)>;

  static Cost slow_with(const std::string& culprits) {
    return [=](const std::string& installed) { return std::ranges::includes(installed, culprits) ? kSlow : kQuick; };
  }

  static Installs suspects_of(const std::string& letters) {
    Installs suspects;
    for (const char letter : letters) suspects.items.push_back({{"app", "t"}, StatisticId::histogram({letter})});
    return suspects;
  }

  Experiment start(const std::string& letters, size_t unlikely = 0) const {
    Experiment::Start given{
        .unlikely = unlikely, .baseline = readings_of(kQuick), .slow = readings_of(kSlow), .patience = 10min};
    given.suspects = suspects_of(letters);
    if (peer_cost) given.peers[peer].before = readings_of(peer_cost(letters));
    return {given, now};
  }

  static std::string letters_of(const Installs& installs) {
    std::string letters = join(installs.items, "", [](const Install& install) { return install.column(); });
    std::ranges::sort(letters);
    return letters;
  }

  // Plays the guard's part until the experiment is over. It goes through the store's format at every poll.
  void follow(Experiment& experiment, const std::function<void(const std::string& installed, Instant since)>& observe) {
    const std::string all = letters_of({experiment.suspects()});
    for (int poll = 0; !experiment.is_over(); ++poll) {
      ASSERT_LT(poll, 500);
      std::string installed;
      std::ranges::set_difference(all, letters_of(experiment.withdrawn()), std::back_inserter(installed));
      if (!experiment.is_in_place()) {
        experiment.on_placed(now);
        if (placed.empty() || placed.back() != installed) placed.push_back(installed);
      }
      observe(installed, std::exchange(now, now + kPoll));
      experiment.advance(now, kPoll);
      experiment = Experiment::deserialize(experiment.serialize());
    }
  }

  void run(Experiment& experiment, const Cost& cost) {
    follow(experiment, [&](const std::string& installed, Instant since) {
      if (cost) experiment.observe(nullptr, {reading_of(cost(installed)), since, now});
      if (peer_cost) experiment.observe(&peer, {reading_of(peer_cost(installed)), since, now});
    });
  }

  static std::string outcome_of(const Experiment& experiment) {
    return name_of(experiment.effect()) + " " + letters_of(experiment.withdrawn());
  }

  std::string outcome(const std::string& letters, const Cost& cost, size_t unlikely = 0) {
    placed.clear();
    Experiment experiment = start(letters, unlikely);
    run(experiment, cost);
    return outcome_of(experiment);
  }

  Instant now = kMonday;
  StatementKey peer{"peer"};
  Cost peer_cost;
  Strings placed;  // the sets of histograms that the optimizer has had, in turn
};

TEST_F(Experiments, WithdrawAllAtFirstAndHoldBackOnlyTheCulprit) {
  for (const char culprit : std::string("abcdef")) {
    EXPECT_EQ(outcome("abcdef", slow_with({culprit})), fmt::format("rolled_back {}", culprit));
    EXPECT_EQ(placed.front(), "");
    EXPECT_LE(std::ranges::count_if(placed, [&](const std::string& set) { return has(set, {&culprit, 1}); }), 3);
  }
}

TEST_F(Experiments, ACallThatIsStillRunningTellsNothingOfItsWork) {
  Experiment experiment = start("a");
  experiment.on_placed(now);
  experiment.observe(nullptr,
                     {.usage = reading_of(kQuick, 1), .since = now, .until = now + kPoll, .have_ended = false});
  EXPECT_FALSE(experiment.advance(now + kPoll, kPoll));
  experiment.observe(nullptr, {.usage = reading_of(kQuick, 1), .since = now, .until = now + kPoll});
  EXPECT_TRUE(experiment.advance(now + kPoll, kPoll));
}

TEST_F(Experiments, HoldBackOneOfTwoThatHarmOnlyTogether) {
  EXPECT_THAT(outcome("abcd", slow_with("ad")), ::testing::AnyOf("rolled_back a", "rolled_back d"));
}

TEST_F(Experiments, HoldBackBothOfTwoThatEachHarm) {
  const auto cost = [](const std::string& installed) {
    return has(installed, "a") || has(installed, "d") ? kSlow : kQuick;
  };
  EXPECT_EQ(outcome("abcd", cost), "rolled_back ad");
}

TEST_F(Experiments, TouchTheUnlikelySuspectsOnlyIfTheOthersAreInnocent) {
  EXPECT_EQ(outcome("abcd", slow_with("d"), 2), "rolled_back d");
  EXPECT_THAT(placed, ::testing::Each(::testing::StartsWith("ab")));
  EXPECT_EQ(outcome("abcd", slow_with("a"), 2), "rolled_back a");
  EXPECT_EQ(placed.front(), "ab");
}

TEST_F(Experiments, ClearTheSuspectsOfAStatementThatStaysSlowOrRecoversByItself) {
  EXPECT_EQ(outcome("abc", [](const std::string& /*installed*/) { return kSlow; }), "unrelated ");
  EXPECT_EQ(outcome("abc", [](const std::string& /*installed*/) { return kQuick; }), "unrelated ");
}

TEST_F(Experiments, GiveUpWhenTheirPatienceEndsWithoutACall) {
  EXPECT_EQ(outcome("abc", nullptr), "inconclusive ");
  EXPECT_EQ(now, kMonday + 10min);
}

TEST_F(Experiments, PutTheCulpritBackIfAnotherStatementLosesMore) {
  peer_cost = [](const std::string& installed) { return has(installed, "b") ? kQuick : 2 * kSlow; };
  EXPECT_EQ(outcome("abc", slow_with("b")), "outweighed ");
  peer_cost = [](const std::string& installed) { return has(installed, "b") ? kQuick : kSlow / 2; };
  EXPECT_EQ(outcome("abc", slow_with("b")), "rolled_back b");
}

TEST_F(Experiments, PutNothingBackAfterAWithdrawalThatWasBlocked) {
  Experiment experiment = start("abc");
  EXPECT_TRUE(experiment.is_urgent());
  experiment.on_blocked();
  run(experiment, slow_with("b"));
  EXPECT_EQ(outcome_of(experiment), "rolled_back abc");
  EXPECT_EQ(placed, Strings{""});
}

TEST_F(Experiments, CountNoCallThatMayHaveBegunBeforeTheWithdrawal) {
  Experiment experiment = start("a");
  experiment.on_placed(now);
  for (int poll = 0; poll < 5; ++poll) {
    experiment.observe(nullptr, {reading_of(kSlow), now, now + kPoll, 60});
    EXPECT_FALSE(experiment.advance(now + kPoll, kPoll));
  }
}

// A statement that does the same work under either plan, on a machine that is busy for a while. Two calls make a
// reading.
class TimedExperiments : public Experiments {
 protected:
  static constexpr double kQuickSeconds = 0.002;
  static constexpr double kSlowSeconds = 0.03;

  // On a busy machine a call also waits for the CPU. The pace of the other statements tells that only roughly.
  Usage timed_reading(double seconds, bool is_busy) {
    const double wait = is_busy ? std::exponential_distribution(1.0)(random) : 0;
    const double pace = std::lognormal_distribution(0.0, 0.2)(random);
    return usage_between({}, {2, 600, 2, 2 * seconds * (1 + wait)}, pace);
  }

  // The statement has been called just twice before the install, and those calls have waited long.
  std::string timed_outcome(int busy_polls, const std::function<bool(const std::string&, int)>& is_slow) {
    Experiment::Start given{
        .measure = Measure::Time, .baseline = timed_reading(3.5 * kQuickSeconds, false), .patience = 10min};
    for (int reading = 0; reading < 4; ++reading) given.slow += timed_reading(kSlowSeconds, true);
    given.suspects = suspects_of("abcdef");
    Experiment experiment(given, now);
    int poll = 0;
    follow(experiment, [&](const std::string& installed, Instant since) {
      const double seconds = is_slow(installed, poll) ? kSlowSeconds : kQuickSeconds;
      experiment.observe(nullptr, {timed_reading(seconds, ++poll <= busy_polls), since, now});
    });
    return outcome_of(experiment);
  }

  std::mt19937_64 random{test_seed()};
};

TEST_F(TimedExperiments, FindTheCulpritThoughTheBaselineIsOneReadingOfABusyMachine) {
  std::map<std::string, int> outcomes;
  for (int run = 0; run < 100; ++run)
    ++outcomes[timed_outcome(run % 40, [](const std::string& installed, int /*poll*/) { return has(installed, "d"); })];
  // Noise misleads about one experiment in 4,000.
  EXPECT_GE(outcomes["rolled_back d"], 98) << ::testing::PrintToString(outcomes);
}

TEST_F(TimedExperiments, BlameNoHistogramForASlowdownThatEndsByItself) {
  std::map<std::string, int> outcomes;
  for (int run = 0; run < 100; ++run)
    ++outcomes[timed_outcome(run % 40, [&](const std::string& /*installed*/, int poll) { return poll < run % 13; })];
  EXPECT_EQ(outcomes, (std::map<std::string, int>{{"unrelated ", 100}}));
}

}  // namespace
}  // namespace histkeeper::test
