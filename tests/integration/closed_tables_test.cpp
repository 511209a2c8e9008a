// Before MySQL 8.4, a change of a histogram closes the table. Nobody may come to wait because of that.

#include <thread>

#include "support/fixtures.h"
#include "support/slow_link.h"

namespace histkeeper::test {
namespace {

class ClosedTables : public ServerTest {
 protected:
  void SetUp() override {
    ServerTest::SetUp();
    if (IsSkipped() || HasFatalFailure()) return;
    if (!db.is_mysql_before(80400)) GTEST_SKIP() << "ONLY MYSQL 8.0 CLOSES THE TABLE";
    db.create_orders(800);
  }
  // A reader that had to wait for a report would fail, since those last until the test ends them.
  static bool serves_readers(const Db& server) {
    const auto reader = server.another();
    reader->sql("SET lock_wait_timeout = 1");
    return error_of([&] { reader->count("id = 1"); }) == "(no error)";
  }
  // Runs reports on the table, with pauses that are much longer than one look at it.
  static std::jthread repeat_reports(const Db& server) {
    const std::string report = "SELECT SLEEP(0.3) FROM orders WHERE id = 1";
    server.another()->sql(report);
    return std::jthread([report, client = server.another()](const std::stop_token& stop) {
      while (!stop.stop_requested()) client->sql("DO SLEEP(0.7);\n" + report);
    });
  }
  double histograms() { return db.count("TRUE", "information_schema.column_statistics"); }
  // Where the server loads no histogram, a column that is neither listed nor used gets none.
  static constexpr const char* kFourColumns = "defaults: {columns: [customer, status, amount, created_at]}\n";
  static constexpr const char* kOnOrders = "FROM orders WHERE customer > 0 LIMIT 1";
};
ON_SERVERS(ClosedTables, "mysql");

TEST_P(ClosedTables, AReaderIsFoundBehindAViewOrUnderLockTablesWithAnyRights) {
  db.sql("CREATE VIEW sales AS SELECT * FROM orders");
  configure("", "", set_up_keeper(db));
  for (const bool has_rights : {true, false}) {
    SCOPED_TRACE(has_rights ? "with the rights that check asks for" : "with those of an earlier release");
    {
      const Report report(db, "FROM sales WHERE customer > 0 LIMIT 1");
      EXPECT_THAT(cli({"once", "--force"}).err,
                  ::testing::AllOf(HasSubstr("of the user admin"), HasSubstr("max_install_stall")));
      EXPECT_TRUE(serves_readers(db));
    }
    const auto dump = db.another();
    dump->sql("LOCK TABLES orders READ LOCAL");
    EXPECT_THAT(cli({"once", "--force"}).err, HasSubstr("a long statement is using the table"));
    EXPECT_TRUE(serves_readers(db));
    dump->sql("UNLOCK TABLES");
    output({"once", "--force"});
    if (has_rights)
      db.sql("REVOKE LOCK TABLES ON app.* FROM keeper;\nREVOKE SELECT ON performance_schema.table_handles FROM keeper");
  }
  EXPECT_THAT(output({"check"}), HasSubstr("GRANT LOCK TABLES"));
}

TEST_P(ClosedTables, AReportCannotSlipInBetweenTheLookAndTheStatement) {
  set_up_keeper(db);
  SlowLink link(db.port(), "CALL histkeeper_admin.change_histograms");
  configure("defaults: {columns: [status]}\n", "",
            fmt::format("mysql://keeper:k@127.0.0.1:{}/app?ssl-mode=DISABLED", link.port()));
  const auto holder = db.another();
  holder->sql("DO GET_LOCK('late', 0)");
  std::jthread report;
  link.before_next([&] {
    report =
        std::jthread([client = db.another()] { client->sql(std::string("SELECT GET_LOCK('late', 60) ") + kOnOrders); });
    EXPECT_TRUE(eventually([&] { return holder->lock_waiters() > 0; }));
  });
  once();
  EXPECT_TRUE(eventually([&] { return db.has_other_client("state = 'User lock'"); }));
  EXPECT_EQ(histograms(), 1);
  EXPECT_TRUE(serves_readers(db));
  holder->reconnect();
}

TEST_P(ClosedTables, WithoutTheLockAPauseBetweenTwoReportsIsNotUsed) {
  configure(kFourColumns, "", set_up_keeper(db));
  db.sql("REVOKE LOCK TABLES ON app.* FROM keeper");
  {
    const std::jthread reports = repeat_reports(db);
    for (int i = 0; i < 3; ++i) EXPECT_THAT(cli({"once"}).err, HasSubstr("a long statement is using the table"));
    EXPECT_EQ(histograms(), 0);
  }
  once();
  EXPECT_EQ(histograms(), 4);
}

TEST_P(ClosedTables, TheServersOwnAnalyzeIsCutShortOnlyWhereReportsRun) {
  db.sql("CREATE TABLE notes (id INT PRIMARY KEY, note TEXT);\nINSERT INTO notes SELECT i, i % 7 FROM " +
         db.numbers(1, 20'000) + ";\nANALYZE TABLE notes");
  configure("defaults: {columns: [note]}\n", "tables: [app.notes],", set_up_keeper(db));
  const auto sampling_rate = [&] {
    output({"once", "--force"});
    return db.published("note", "notes").at("sampling-rate").as_number();
  };
  db.forget_statements();
  EXPECT_EQ(sampling_rate(), 1);
  db.sql("SELECT SLEEP(0.2) FROM orders WHERE id = 1");
  EXPECT_LT(sampling_rate(), 0.7);
}

// The duty cycle allows 3 s at once, and after that only one second in 200.
TEST_P(ClosedTables, WatchingATableUsesNoneOfTheDutyCycle) {
  for (const char* table : {"second", "third", "fourth"})
    db.sql(fmt::format("CREATE TABLE {} AS SELECT status FROM orders LIMIT 9", table));
  configure("defaults: {columns: [status]}\n",
            "tables: [app.second, app.third, app.fourth], duty_cycle: 0.5%, publish: false,", set_up_keeper(db));
  db.sql("REVOKE LOCK TABLES ON app.* FROM keeper");
  const std::jthread reports = repeat_reports(db);
  const Daemon daemon(config);
  EXPECT_TRUE(eventually([&] { return histograms() == 3; }));
}

TEST_P(ClosedTables, WithoutTheLockNoHistogramIsChangedBesideDdl) {
  configure(kFourColumns, "", set_up_keeper(db));
  db.sql("REVOKE LOCK TABLES ON app.* FROM keeper");
  db.create_orders(1, "migrated");
  {
    const std::jthread migration([client = db.another()](const std::stop_token& stop) {
      while (!stop.stop_requested()) client->sql("ALTER TABLE migrated ALTER amount SET DEFAULT 1;\nDO SLEEP(0.005)");
    });
    EXPECT_TRUE(
        eventually([&] { return has(cli({"once", "--force", "--table", "app.orders"}).err, "DDL is running"); }));
  }
  output({"once", "--force", "--table", "app.orders"});
  EXPECT_EQ(histograms(), 4);
}

TEST_P(ClosedTables, AnIdleTransactionKeepsNoHistogramOut) {
  const auto idle = db.another();
  idle->sql("BEGIN;\nSELECT COUNT(*) FROM orders");
  once();
  EXPECT_EQ(histograms(), 4);
}

// The server would roll such a transaction back if histkeeper waited for the table's lock behind it.
TEST_P(ClosedTables, TransactionsThatReadAndThenWriteAreNotRolledBack) {
  configure(kFourColumns, "", set_up_keeper(db));
  const auto keep_writing = [&](int id) {
    return std::jthread([id, client = db.another()](const std::stop_token& stop) {
      while (!stop.stop_requested())
        EXPECT_NO_THROW(
            client->sql(fmt::format("BEGIN;\nSELECT amount FROM orders WHERE id = {0};\nDO SLEEP(0.002);\n"
                                    "UPDATE orders SET amount = amount + 1 WHERE id = {0};\nCOMMIT",
                                    id)));
    });
  };
  db.sql("UPDATE orders SET amount = 0 WHERE id <= 2");
  const std::array writers{keep_writing(1), keep_writing(2)};
  for (int i = 0; i < 5; ++i) EXPECT_TRUE(eventually([&] { return cli({"once", "--force"}).code == 0; }));
  EXPECT_EQ(histograms(), 4);
}

TEST_P(ClosedTables, ATableThatIsNeverFreeIsHeldUpOnceIfThePolicyAllows) {
  configure("defaults: {max_install_stall: 20s}\n", "", set_up_keeper(db));
  std::optional<Report> report(std::in_place, db, kOnOrders);
  Process refresh({kProgram, "once", "-c", config});
  ASSERT_TRUE(eventually([&] { return db.has_other_client("info LIKE '%LOCK TABLES%' AND time >= 1"); }))
      << refresh.log();
  // The next report is waiting already, and would keep any later column out.
  db.sql("DO GET_LOCK('next', 0)");
  const std::jthread next(
      [client = db.another()] { client->sql(std::string("SELECT GET_LOCK('next', 60) ") + kOnOrders); });
  EXPECT_TRUE(eventually([&] { return db.lock_waiters() == 3; }));
  report.reset();
  EXPECT_EQ(refresh.wait().code, 0) << refresh.log();
  EXPECT_EQ(histograms(), 4);
  EXPECT_TRUE(serves_readers(db));
  db.sql("DO RELEASE_LOCK('next')");
}

TEST_P(ClosedTables, AStallEndsAtItsLimit) {
  configure("defaults: {max_install_stall: 900ms}\n");
  const auto dump = db.another();
  dump->sql("LOCK TABLES orders READ");
  EXPECT_THAT(cli({"once"}).err, HasSubstr("`max_install_stall`"));
  EXPECT_EQ(histograms(), 0);
  EXPECT_TRUE(serves_readers(db));
}

TEST_P(ClosedTables, AReportOnAListedReplicaIsWaitedForUnlessThatIsReadOnly) {
  Replication servers("mysql");
  Db& replica = servers.add_replica();
  servers.primary.create_orders(800);
  servers.primary.forget_statements();
  ASSERT_TRUE(eventually([&] { return replica.count("TRUE") == 800; }));
  dir.write("config.yaml", fmt::format("{}state: state.db\nservers: {{main: '{}', copy: '{}'}}", kFourColumns,
                                       servers.primary.url(), replica.url()));
  const char* warning = "this replica is writable";
  EXPECT_THAT(cli({"check"}).out, HasSubstr(warning));
  {
    const std::jthread reports = repeat_reports(replica);
    for (int i = 0; i < 3; ++i)
      EXPECT_THAT(cli({"once", "--server", "main"}).err, HasSubstr("on the replica copy, a long statement"));
  }
  {
    const Report report(replica, kOnOrders);
    for (const Strings& command : {Strings{"once"}, {"once", "--server", "main"}})
      EXPECT_THAT(cli(command).err, HasSubstr("on the replica copy, a long statement is using the table"));
    EXPECT_EQ(servers.primary.histograms(), "");
    replica.sql("SET GLOBAL read_only = 1");
    EXPECT_THAT(cli({"check"}).out, Not(HasSubstr(warning)));
    once();
    const std::string executed = servers.primary.text("SELECT @@gtid_executed");
    EXPECT_EQ(replica.text("SELECT WAIT_FOR_EXECUTED_GTID_SET('" + executed + "', 30)"), "0");
    EXPECT_TRUE(serves_readers(replica));
    replica.sql("SET GLOBAL read_only = 0");
  }
  output({"once", "--force"});
  EXPECT_TRUE(eventually([&] { return replica.histograms() == servers.primary.histograms(); }));
}

}  // namespace
}  // namespace histkeeper::test
