// A trial that other clients can see leaves nothing behind, however it ends.
#include <csignal>

#include "support/database.h"

namespace histkeeper::test {
namespace {

class InterruptedTrials : public ServerTest {
 protected:
  void SetUp() override {
    ServerTest::SetUp();
    if (IsSkipped() || HasFatalFailure()) return;
    db.create_orders(2000);
    db.analyze("orders", "status");
    before = db.histograms();
    db.sql("DO GET_LOCK('taken', 0)");
    // A trial refuses GET_LOCK itself.
    db.sql("CREATE FUNCTION wait_for(name TEXT) RETURNS INT READS SQL DATA RETURN GET_LOCK(name, 30)");
  }
  // Its query waits for a lock once the trial's histograms are in place. They make the join start from the other side.
  std::unique_ptr<Process> start_trial() {
    const std::string workload = dir.write(
        "w.sql",
        fmt::format(
            "SELECT COUNT(*) FROM orders a JOIN orders b ON b.id = a.id WHERE a.status = 'open' AND b.amount > 999 "
            "AND (SELECT wait_for(IF(COUNT(*) > 1, 'taken', 'free')) FROM {})",
            db.kind() == "mysql" ? "information_schema.column_statistics" : "mysql.column_stats"));
    auto trial =
        std::make_unique<Process>(Strings{kProgram, "trial", "-c", config, "--workload", workload, "--timeout", "40s"});
    EXPECT_TRUE(eventually([&] { return db.lock_waiters() > 0; })) << trial->log();
    EXPECT_NE(db.histograms(), before);
    return trial;
  }
  void interrupt_trial(int signal) {
    const auto trial = start_trial();
    EXPECT_THAT(trial->log(), HasSubstr("Other clients' queries will be planned with the trial's histograms"));
    trial->signal(signal);
    EXPECT_NE(trial->wait().code, 0);
    for (const Record& waiter : db.sql("SELECT id FROM information_schema.processlist WHERE state = 'User lock'"))
      error_of([&] { db.sql("KILL " + waiter.text(0)); });
    ASSERT_TRUE(eventually([&] { return db.lock_waiters() == 0; }));
  }

  std::string before;
};
ON_SERVERS(InterruptedTrials, "mysql", "mariadb");

TEST_P(InterruptedTrials, AreTakenBackAtOnce) {
  interrupt_trial(SIGINT);
  EXPECT_EQ(db.histograms(), before);
}

TEST_P(InterruptedTrials, ThatWereKilledAreReportedByCommandsThatReadAndTakenBackByThoseThatWrite) {
  configure("defaults: {refresh: false}\n");
  interrupt_trial(SIGKILL);
  const std::string left = db.histograms();
  for (const Strings& command :
       {Strings{"status"}, {"show", "app.orders"}, {"check"}, {"audit"}, {"uninstall"}, {"once", "--dry-run"}}) {
    EXPECT_THAT(cli(command).err, HasSubstr("may still be in place in app.orders")) << command.front();
    EXPECT_EQ(db.histograms(), left) << command.front();
  }
  EXPECT_EQ(status().at("condition").text(), "stale");
  EXPECT_EQ(cli({"status", "--check"}).code, 1);
  once();
  EXPECT_EQ(db.histograms(), before);
  EXPECT_EQ(cli({"status"}).err, "");
}

TEST_P(InterruptedTrials, LeaveWhatSomeoneHasAnalyzedSince) {
  configure("defaults: {refresh: false}\n");
  interrupt_trial(SIGKILL);
  db.append_orders(2001, 2500, "new");
  db.analyze("orders", "status, amount");
  const std::string theirs = db.histograms();
  once();
  EXPECT_EQ(db.histograms(), theirs);
}

TEST_P(InterruptedTrials, NeedNoThirdConnection) {
  configure("", "", set_up_keeper(db));
  db.sql("ALTER USER keeper WITH MAX_USER_CONNECTIONS 2;\nGRANT EXECUTE ON app.* TO keeper");
  const auto trial = start_trial();
  db.sql("DO RELEASE_LOCK('taken')");
  EXPECT_EQ(trial->wait().code, 0) << trial->log();
  EXPECT_EQ(db.histograms(), before);
}

TEST_P(InterruptedTrials, WaitOutABusyTable) {
  // MySQL 8.0 changes no histogram beside a long statement, and MariaDB, if it may not scan, rereads none in use.
  if (db.kind() == "mysql" && !db.is_mysql_before(80400)) GTEST_SKIP() << "MYSQL 8.4 NEED NOT WAIT";
  configure("defaults: {max_scan_mb: 0}\n");
  const auto trial = start_trial();
  db.sql("DO GET_LOCK('report', 0)");
  const Process report({kTestDb, "sql", db.kind(), std::to_string(db.port())}, {},
                       "SELECT GET_LOCK(LEFT('report', 6 + id * 0), 40) FROM orders LIMIT 1");
  ASSERT_TRUE(eventually([&] { return db.has_other_client("info LIKE '%''report''%' AND time >= 1"); }));
  db.sql("DO RELEASE_LOCK('taken')");
  ASSERT_TRUE(eventually([&] { return db.has_other_client("info LIKE '%''report''%' AND time >= 3"); }));
  EXPECT_TRUE(trial->is_running()) << trial->log();
  db.sql("DO RELEASE_LOCK('report')");
  EXPECT_EQ(trial->wait().code, 0) << trial->log();
  EXPECT_EQ(db.histograms(), before);
}

}  // namespace
}  // namespace histkeeper::test
