#include "keeper/plan/counting.h"

#include "keeper/plan/decide.h"
#include "keeper/plan/transitions.h"
#include "report/status.h"
#include "support/checks.h"

namespace histkeeper::test {

class Counting : public ::testing::Test {
 protected:
  void read(const Reading& reading) { accumulate(server, poll, {{&table, &reading}}); }

  ServerState server{.started_at = kMonday};
  Poll poll{.started_at = kMonday};
  TableState table{.rows = 200'000, .last_poll = {.writes = 100, .identity = "1"}, .pending = {.inspection = false}};
};

TEST_F(Counting, AddsUpAcrossResets) {
  read({.writes = 130});
  EXPECT_EQ(table.changes.since_refresh, 30);
  EXPECT_FALSE(table.changes.maybe_uncounted || table.pending.inspection);
  read({.writes = 5});
  EXPECT_EQ(table.changes.since_refresh, 35);
  EXPECT_TRUE(table.changes.maybe_uncounted);
}

TEST_F(Counting, SeesARestartEvenWhereTheCounterHasCaughtUp) {
  poll.started_at = kMonday + 1h;
  read({.writes = 150});
  EXPECT_EQ(table.changes.since_refresh, 150);
}

TEST_F(Counting, SeesACrashJustAfterAStart) {
  poll.started_at = kMonday + 2s;
  read({.writes = 130});
  EXPECT_EQ(table.changes.since_refresh, 130);
}

TEST_F(Counting, LeavesAnUntouchedTableAloneAfterARestart) {
  table.last_poll.writes = 0;
  poll.started_at = kMonday + 1h;
  read({});
  EXPECT_FALSE(table.changes.maybe_uncounted);
}

TEST_F(Counting, TakesANewIdentityForTruncate) {
  read({.writes = 100, .identity = "2"});
  EXPECT_EQ(table.pending.refresh.kind, CauseKind::Replaced);
}

TEST_F(Counting, LosesNothingWhileCountersAreUnavailable) {
  read({.counted = false});
  read({.writes = 160});
  EXPECT_EQ(table.changes.since_refresh, 60);
}

TEST_F(Counting, CatchesWritesThatFellBetweenTheTwoReadingsOfAPoll) {
  poll.lossy_counters = true;
  read({.writes = 40});
  poll.server_writes = 60'000;
  read({.writes = 40});
  EXPECT_NEAR(table.changes.since_refresh, 60'000, 40);
}

TEST_F(Counting, CatchesThemAlsoWhereARestartedCounterReadsAsBefore) {
  poll.lossy_counters = true;
  read({.writes = 100, .restart_fingerprint = "altered"});
  poll.server_writes = 60'000;
  read({.writes = 100, .restart_fingerprint = "altered"});
  EXPECT_EQ(table.changes.since_refresh, 60'000);
}

TEST_F(Counting, CountsWritesOnceThatTheTableShowedBeforeTheServer) {
  poll.lossy_counters = true;
  poll.server_writes = 4000;
  read({.writes = 6100});
  poll.server_writes = 15'000;
  read({.writes = 15'100, .restart_fingerprint = "recalculated"});
  EXPECT_EQ(table.changes.since_refresh, 15'000);
}

TEST_F(Counting, RecoversWhatALossyCounterDropped) {
  poll.lossy_counters = true;
  poll.server_writes = 55'000;
  read({.writes = 4965});
  EXPECT_EQ(table.changes.since_refresh, 55'000);
  read({.writes = 0, .restart_fingerprint = "recalculated ten seconds later"});
  EXPECT_EQ(table.changes.since_refresh, 55'000);
  read({.writes = 0, .restart_fingerprint = "recalculated ten seconds later"});
  poll.server_writes += 900'000;
  read({.writes = 0, .restart_fingerprint = "recalculated ten seconds later"});
  EXPECT_EQ(table.changes.since_refresh, 55'000) << "writes to other tables";
}

TEST_F(Counting, CallsAShareOfTheServersWritesAGuess) {
  poll.lossy_counters = true;
  table.rows = 16;
  table.last_poll.writes = 0;
  table.wanted_columns = 1;
  const auto reason = [&] { return decide(table, {}, {kMonday}).reason.text(); };
  poll.server_writes = 1;
  read({.writes = 1});
  EXPECT_THAT(reason(), ::testing::AllOf(::testing::StartsWith("1 rows changed"), Not(HasSubstr("guess"))));
  poll.server_writes += 12'052;
  read({.writes = 1});
  EXPECT_EQ(changed_text(table, "?"), "~17") << "a guess is no larger than the table";
  EXPECT_TRUE(table.changes.maybe_uncounted);
  table.changes.maybe_uncounted = false;
  EXPECT_THAT(reason(),
              ::testing::StartsWith(
                  "17 rows changed (106%), a guess from the server's total, with only 1 counted for this table"));
  on_refreshed(table, RefreshOutcome::Verified, 1s, kMonday);
  EXPECT_EQ(changed_text(table, "?"), "0");
}

TEST_F(Counting, ChargesNoTableThatWasOnlyRecalculatedBesideOneThatIsWrittenTo) {
  poll.lossy_counters = true;
  poll.server_writes = 90'000;
  TableState lookup{.rows = 17, .last_poll = {.writes = 1}};
  const Reading loaded{.writes = 4000};
  const Reading recalculated{.restart_fingerprint = "ten seconds after its last write"};
  accumulate(server, poll, {{&table, &loaded}, {&lookup, &recalculated}});
  EXPECT_EQ(table.changes.since_refresh, 90'000);
  EXPECT_EQ(lookup.changes.since_refresh, 0);
}

TEST_F(Counting, CountsWhatAnOpenTransactionHidOnlyIfItHasWrittenToTheTable) {
  for (const auto& [last_commit, changed] : {std::pair("", 0), {"at noon", 0}, {"at one", 600}}) {
    table = {.rows = 600, .last_poll = {.writes = 600}};
    on_last_commit_known(table, "at noon");
    on_open_transaction(table, 5000);
    on_ended_transaction(table, last_commit);
    EXPECT_EQ(table.changes.since_refresh, changed) << last_commit;
    EXPECT_EQ(table.changes.uncommitted, 0);
  }
}

TEST_F(Counting, ChargesNoTableWithWritesToUnwatchedOnes) {
  poll.lossy_counters = true;
  poll.server_writes = 900'010;
  poll.unwatched_writes = 7000;
  read({.writes = 110});
  EXPECT_EQ(table.changes.since_refresh, 10);
  EXPECT_TRUE(table.changes.maybe_uncounted) << "its own counter may have restarted too";
}

}  // namespace histkeeper::test
