// What happens after the host's clock has been far ahead, and is set right again.
#include "support/guarded.h"

namespace histkeeper::test {
namespace {

// The parameter says whether the daemon is restarted when the clock is set right.
struct ClockSetBack : Guarded, ::testing::WithParamInterface<bool> {
  ClockSetBack() { clock.step(kAhead); }
  void set_right() {
    clock.step(-kAhead);
    if (GetParam()) restart();
  }

  static constexpr Duration kAhead = 24h * 20;
};
INSTANTIATE_TEST_SUITE_P(, ClockSetBack, ::testing::Bool());

TEST_P(ClockSetBack, ARefreshWaitsNoLongerThanItsInterval) {
  cycles();
  set_right();
  engine.table().shift();
  run_for(Policy::kDefaultMinInterval + 20s);
  EXPECT_EQ(outcomes(), "installed installed");
}

TEST_P(ClockSetBack, ABackOffEndsOnTime) {
  fail("sample t");
  cycles();
  mend();
  set_right();
  run_for(1min);
  EXPECT_EQ(histograms(), "abc");
}

TEST_P(ClockSetBack, AServerThatWasUnreachableIsPolledAgain) {
  fail("poll", ServerError::Kind::Lost);
  cycles();
  mend();
  set_right();
  run_for(1min);
  EXPECT_EQ(histograms(), "abc");
}

TEST_P(ClockSetBack, AnExperimentGoesOn) {
  add("q", {"b"});
  while (effects() != "q testing") cycles();
  set_right();
  run_for(30min);
  EXPECT_EQ(histograms() + " " + effects(), "ac q rolled_back");
}

TEST_P(ClockSetBack, AHoldEndsOnTime) {
  add("q", {"b"});
  run_for(30min);
  ASSERT_EQ(histograms(), "ac");
  engine.statements.clear();
  set_right();
  engine.table().shift();
  run_for(20min);
  EXPECT_EQ(histograms(), "ac");
  run_for(1h);
  EXPECT_EQ(histograms(), "abc");
}

TEST_P(ClockSetBack, AStaleTableStillAlerts) {
  set_policy([](Policy& policy) { policy.refresh = false; });
  engine.table().analyze_all();
  cycles();
  engine.table().shift();
  cycles();
  set_right();
  run_for(16min);
  EXPECT_THAT(alerts(), HasSubstr("stale since"));
}

}  // namespace
}  // namespace histkeeper::test
