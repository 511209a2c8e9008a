// A read that holds a lock on MySQL or MariaDB for long ends as soon as it is in someone's way.
#include <atomic>
#include <csignal>
#include <thread>

#include "collectors/engines/registry.h"
#include "support/database.h"

namespace histkeeper::test {

class GivingWay : public ServerTest {
 protected:
  // The table has no key, so `sample_rows` decides whether it is read whole or scanned.
  void read_whole(bool whole) { configure(whole ? "" : "defaults: {sample_rows: 15000}\n", "analyze_timeout: 30s,"); }
  bool is_reading() { return db.has_other_client("info LIKE 'SELECT%`n`%'"); }
};
ON_SERVERS(GivingWay, "mysql", "mariadb");

TEST_P(GivingWay, ToSigterm) {
  db.create_slow_table(40'000);
  for (const bool whole : {true, false}) {
    read_whole(whole);
    Daemon daemon(config);
    ASSERT_TRUE(eventually([&] { return is_reading(); }));
    daemon.signal(SIGTERM);
    EXPECT_TRUE(eventually([&] { return !daemon.is_running() && !is_reading(); }, 5s));
    EXPECT_EQ(daemon.wait().code, 0);
  }
}

TEST_P(GivingWay, ToDdlAndBackups) {
  db.create_slow_table(40'000);
  // Only MySQL's flush of all tables, with which a backup starts, waits for readers.
  const std::string flush = db.kind() == "mysql" ? "FLUSH LOCAL TABLES" : "FLUSH LOCAL TABLES slow";
  const std::vector<std::pair<bool, std::string>> cases = {{true, "ALTER TABLE slow COMMENT 'a'"},
                                                           {false, "ALTER TABLE slow COMMENT 'b'"},
                                                           {false, flush},
                                                           {false, "DROP DATABASE app"}};
  db.sql("SET lock_wait_timeout = 20");
  for (const auto& [whole, statement] : cases) {
    SCOPED_TRACE(statement);
    read_whole(whole);
    Process pass({kProgram, "once", "-c", config});
    ASSERT_TRUE(eventually([&] { return is_reading(); }));
    EXPECT_NO_THROW(db.sql(statement));
    EXPECT_THAT(pass.wait().err, HasSubstr("deferred: gave way"));
  }
}

TEST_P(GivingWay, IsNotAskedOfABriefReadWithoutASecondConnection) {
  db.create_slow_table(30);
  db.sql("CREATE USER keeper IDENTIFIED BY 'k' WITH MAX_USER_CONNECTIONS 1;\nGRANT ALL ON *.* TO keeper");
  configure("", "", db.url("keeper:k"));
  EXPECT_THAT(once(), HasSubstr("read whole"));
}

// MySQL lets the account cancel nothing that runs inside a definer routine.
class AnalyzingInARoutine : public ServerTest {};
ON_SERVERS(AnalyzingInARoutine, "mysql", "mariadb");

TEST_P(AnalyzingInARoutine, KeepsItsConnectionWhenDdlArrives) {
  db.create_slow_table(150);
  configure("defaults: {method: native}\n", "", set_up_keeper(db));
  Process pass({kProgram, "once", "-c", config});
  ASSERT_TRUE(
      eventually([&] { return db.has_other_client("info RLIKE '(^|FOR )ANALYZE |^EXECUTE histkeeper_analyze'"); }));
  db.sql("SET lock_wait_timeout = 60;\nALTER TABLE slow COMMENT 'a'");
  const Outcome outcome = pass.wait();
  EXPECT_THAT(outcome.out + outcome.err, ::testing::ContainsRegex("app.slow: (installed|refresh deferred: gave way)"));
}

class FlushingOnMariaDb : public ServerTest {};
ON_SERVERS(FlushingOnMariaDb, "mariadb");

TEST_P(FlushingOnMariaDb, LooksForAFreeMomentInATableThatIsInUse) {
  db.create_orders(3000);
  const auto flushes = [&] {
    return db.number("SELECT variable_value FROM information_schema.global_status WHERE variable_name = 'Com_flush'");
  };
  const double before = flushes();
  const auto holder = db.another();
  holder->sql("BEGIN;\nSELECT COUNT(*) FROM orders");
  Process pass({kProgram, "once", "-c", config});
  ASSERT_TRUE(eventually([&] { return flushes() > before + 10; }));
  holder->sql("COMMIT");
  EXPECT_THAT(pass.wait().err, Not(HasSubstr("deferred")));
  EXPECT_LT(db.q_error("status = 'open'"), 1.05);
}

// Other clients wait behind a flush for as long as it waits, and lock_wait_timeout would end it only after a second.
TEST_P(FlushingOnMariaDb, IsEndedByItsTimeLimitAndNotByTheLockTimeout) {
  db.create_orders(3000);
  const Stop stop;
  const auto server = connect_server({.endpoint = parse_server_url(set_up_keeper(db))}, stop);
  const std::string ended =
      "SELECT variable_value FROM information_schema.global_status WHERE variable_name = 'Max_statement_time_exceeded'";
  const auto holder = db.another();
  holder->sql("BEGIN;\nSELECT COUNT(*) FROM orders");
  const double before = db.number(ended);
  EXPECT_FALSE(server->statistics->flush({"app", "orders"}, {.most_scanned_bytes = 0}));
  EXPECT_GT(db.number(ended), before);
}

class GivingWayOnMariaDb : public ServerTest {};
ON_SERVERS(GivingWayOnMariaDb, "mariadb");

// The deadlock takes the online ALTER of MariaDB 11.
TEST_P(GivingWayOnMariaDb, AFlushAbortsNoAlter) {
  db.create_orders(3000);
  const Stop stop;
  const auto server = connect_server({.endpoint = parse_server_url(set_up_keeper(db))}, stop);
  std::atomic<int> flushes = 0;
  const std::jthread flusher([&](const std::stop_token& end) {
    while (!end.stop_requested()) flushes += server->statistics->flush({"app", "orders"}, {}) ? 1 : 0;
  });
  for (int i = 0; i < 30; ++i) {
    db.sql(fmt::format("ALTER TABLE orders MODIFY customer {}", i % 2 == 0 ? "VARCHAR(12)" : "INT"));
    ASSERT_TRUE(eventually([&, before = flushes.load()] { return flushes > before; }));
  }
}

}  // namespace histkeeper::test
