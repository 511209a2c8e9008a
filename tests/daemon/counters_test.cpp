#include "daemon/plan/counting.h"

#include "support/checks.h"

namespace histkeeper::test {

class Counting : public ::testing::Test {
 protected:
  void read(const Reading& reading) { accumulate(server, poll, {{&table, &reading}}); }

  ServerState server{.started_at = kMonday};
  Poll poll{.started_at = kMonday + 1s};
  TableState table{.rows = 200'000, .writes = 100, .identity = "1", .needs_look = false};
};

TEST_F(Counting, AddsUpAcrossResets) {
  read({.writes = 130});
  EXPECT_EQ(table.changed, 30);
  EXPECT_FALSE(table.suspected || table.needs_look);
  read({.writes = 5});
  EXPECT_EQ(table.changed, 35);
  EXPECT_TRUE(table.suspected);
}

TEST_F(Counting, SeesARestartEvenWhereTheCounterHasCaughtUp) {
  poll.started_at = kMonday + 1h;
  read({.writes = 150});
  EXPECT_EQ(table.changed, 150);
}

TEST_F(Counting, SeesACrashJustAfterAStart) {
  server.failing_since = poll.started_at = kMonday + 2s;
  read({.writes = 130});
  EXPECT_EQ(table.changed, 130);
}

TEST_F(Counting, LeavesAnUntouchedTableAloneAfterARestart) {
  table.writes = 0;
  poll.started_at = kMonday + 1h;
  read({});
  EXPECT_FALSE(table.suspected);
}

TEST_F(Counting, TakesANewIdentityForTruncate) {
  read({.writes = 100, .identity = "2"});
  EXPECT_THAT(table.due_reason, HasSubstr("truncated"));
}

TEST_F(Counting, LosesNothingWhileCountersAreUnavailable) {
  read({.counted = false});
  read({.writes = 160});
  EXPECT_EQ(table.changed, 60);
}

TEST_F(Counting, CatchesWritesThatFellBetweenTheTwoReadingsOfAPoll) {
  poll.lossy_counters = true;
  read({.writes = 40});
  poll.server_writes = 60'000;
  read({.writes = 40});
  EXPECT_NEAR(table.changed, 60'000, 40);
}

TEST_F(Counting, RecoversWhatALossyCounterDropped) {
  poll.lossy_counters = true;
  poll.server_writes = 55'000;
  read({.writes = 4965});
  EXPECT_EQ(table.changed, 55'000);
  read({.writes = 0, .restart_mark = "recalculated ten seconds later"});
  EXPECT_EQ(table.changed, 55'000);
  read({.writes = 0, .restart_mark = "recalculated ten seconds later"});
  poll.server_writes += 900'000;
  read({.writes = 0, .restart_mark = "recalculated ten seconds later"});
  EXPECT_EQ(table.changed, 55'000) << "writes to other tables";
}

}  // namespace histkeeper::test
