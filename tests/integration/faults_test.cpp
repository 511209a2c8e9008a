// The server fails or changes, and the daemon recovers by itself.
#include <unistd.h>

#include <csignal>
#include <future>

#include "store/sqlite.h"
#include "support/database.h"

namespace histkeeper::test {

class Faults : public ServerTest {
 protected:
  // Shifts a tenth of the data, and waits until the optimizer knows.
  bool follows(Db& server, const std::string& value) {
    const auto last = static_cast<int64_t>(server.number("SELECT COALESCE(MAX(id), 0) FROM orders"));
    server.append_orders(last + 1, last + 100 + (last / 8), value);
    return eventually([&] {
      return server.q_error("status = '" + value + "'") < 1.1 && has(server.published("status").dump(), value);
    });
  }
};
ON_ALL_SERVERS(Faults);

TEST_P(Faults, AServerThatRestartsCrashesOrHangsDisturbsNoOther) {
  OwnServer flaky(db.kind());
  flaky.db.create_orders(2000);
  db.create_orders(2000);
  dir.write(
      "config.yaml",
      fmt::format(
          "{}poll_interval: 200ms\nstate: state.db\nservers: {{test: '{}', flaky: {{url: '{}', query_timeout: 1s}}}}",
          kEager, db.url(), flaky.db.url()));
  Daemon daemon(config);
  ASSERT_TRUE(follows(flaky.db, "start"));

  flaky.control("stop");
  EXPECT_TRUE(follows(db, "stopped"));
  flaky.control("up");
  EXPECT_TRUE(follows(flaky.db, "restarted"));

  flaky.db.sql(db.pick("FLUSH ENGINE LOGS", "CHECKPOINT"));
  flaky.signal(SIGKILL);
  ASSERT_TRUE(eventually([&] { return !flaky.control("up").empty(); }));
  EXPECT_TRUE(follows(flaky.db, "crashed"));

  flaky.signal(SIGSTOP);
  EXPECT_TRUE(follows(db, "hung"));
  EXPECT_TRUE(eventually([&] { return has(output({"status", "--server", "flaky"}), "unreachable"); }));
  flaky.signal(SIGCONT);
  EXPECT_TRUE(follows(flaky.db, "woken"));
  EXPECT_THAT(daemon.log(), Not(HasSubstr("error test")));

  flaky.signal(SIGSTOP);
  daemon.signal(SIGTERM);
  EXPECT_TRUE(eventually([&] { return !daemon.is_running(); }, 5s));
  EXPECT_EQ(daemon.wait().code, 0);
  flaky.signal(SIGCONT);
}

TEST_P(Faults, PasswordGrantAndStatsSchemaComeAndGo) {
  db.create_orders(2000);
  db.sql(db.pick("CREATE USER keeper IDENTIFIED BY 'one'",
                 "CREATE USER keeper PASSWORD 'one';\nGRANT CREATE ON DATABASE app TO keeper"));
  dir.write("password", "one");
  configure(kEager, "password_file: password,", db.url("keeper"));
  db.client(cli({"check", "--json"}).json().at("servers").items().at(0).at("missing_sql").text());
  const Daemon daemon(config);
  ASSERT_TRUE(follows(db, "start"));

  db.sql(db.pick("ALTER USER keeper IDENTIFIED BY 'two'", "ALTER USER keeper PASSWORD 'two'"));
  db.sql(db.is_postgres()
             ? "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'keeper'"
             : "KILL " + db.text("SELECT MIN(id) FROM information_schema.processlist WHERE user = 'keeper'"));
  EXPECT_TRUE(daemon.logs(db.pick("Access denied", "password authentication failed")));
  dir.write("password", "two");
  EXPECT_TRUE(follows(db, "password"));

  const std::string right = db.kind() == "mysql" ? "SELECT ON performance_schema.table_io_waits_summary_by_table"
                                                 : db.pick("INSERT ON mysql.column_stats", "SELECT ON orders");
  db.sql("REVOKE " + right + " FROM keeper");
  db.append_orders(9001, 10'000, "revoked");
  EXPECT_TRUE(
      daemon.logs(db.kind() == "mysql" ? "counters unavailable" : db.pick("command denied", "permission denied")));
  db.sql("GRANT " + right + " TO keeper");
  EXPECT_TRUE(eventually([&] { return db.q_error("status = 'revoked'") < 1.1; }));

  ASSERT_TRUE(settles());
  ASSERT_TRUE(eventually(
      [&] { return db.sql(db.pick("DROP DATABASE histkeeper", "DROP SCHEMA histkeeper CASCADE")).empty(); }));
  EXPECT_TRUE(eventually([&] { return has(db.published("status").dump(), "revoked"); }));
}

TEST_P(Faults, DefinitionsChangeBetweenPolls) {
  db.create_orders(3000);
  once();
  db.write(db.pick("ALTER TABLE orders MODIFY customer VARCHAR(9)", "ALTER TABLE orders ALTER customer TYPE text") +
           ";\nALTER TABLE orders RENAME COLUMN status TO state");
  once();
  EXPECT_EQ(db.published("customer").at("data-type").text(), "string");
  EXPECT_LT(db.q_error("state = 'open'"), 1.05);
  EXPECT_THAT(cli({"restore", "app.orders.customer", "--version", "1"}).err,
              HasSubstr(db.takes_histograms() ? "before its type changed" : "cannot restore"));
  db.write("ALTER TABLE orders RENAME TO renamed");
  once();
  EXPECT_EQ(db.text("SELECT DISTINCT table_name FROM histkeeper.column_statistics"), "renamed");
  db.write("ALTER TABLE renamed RENAME TO orders");
  once();
  EXPECT_GE(refreshes().size(), 2) << "its history waited for it";
}

TEST_P(Faults, DefinitionsChangeDuringScans) {
  db.create_orders(15'000);
  // Where the server loads no histogram, only the columns that statements use get one.
  if (!db.takes_histograms()) db.count("customer < 20 AND amount > 0");
  configure("poll_interval: 100ms\n" + std::string(kEager), "duty_cycle: 100%,");
  const Daemon daemon(config);
  const auto retype = [&](const char* type) {
    return db.pick(fmt::format("ALTER TABLE orders MODIFY customer {}", type),
                   fmt::format("ALTER TABLE orders ALTER customer TYPE {0} USING customer::{0}", type));
  };
  const Strings changes = {retype("VARCHAR(12)"),
                           "ALTER TABLE orders ADD extra INT",
                           "ALTER TABLE orders DROP extra",
                           retype("INT"),
                           "TRUNCATE orders",
                           "DROP TABLE orders"};
  for (size_t i = 0; i < changes.size() * (long_tests() ? 10 : 2); ++i) {
    // Each change comes as a refresh starts, or has just ended.
    const auto refreshes_begun = [&] { return Database(state).value<int64_t>("SELECT max(id) FROM refreshes"); };
    ASSERT_TRUE(settles());
    const int64_t before = refreshes_begun();
    db.write("UPDATE orders SET amount = amount + 500 WHERE id < 4000");
    ASSERT_TRUE(eventually([&] { return refreshes_begun() > before; }));
    const std::string& change = changes[i % changes.size()];
    db.write(change);
    if (change.starts_with("DROP")) db.create_orders(0);
    if (!change.starts_with("ALTER")) db.append_orders(1, 15'000);
    const bool is_text = i % changes.size() < 3;
    EXPECT_TRUE(eventually([&] {
      return (db.published("customer").at("data-type").text() == "string") == is_text &&
             db.q_error(is_text ? "customer < '2'" : "customer < 20") < 1.2;
    })) << change;
  }
  ASSERT_TRUE(settles());
  EXPECT_LT(split(daemon.log(), '\n').size(), changes.size() * (long_tests() ? 10 : 2) * 5) << "a retry storm";
}

TEST_P(Faults, ALockedTableIsGivenWayToAndOthersCarryOn) {
  db.create_orders(3000);
  db.create_orders(3000, "free");
  once();
  db.append_orders(3001, 4000, "new");
  db.append_orders(3001, 4000, "new", "free");
  const auto holder = db.another();
  holder->sql("BEGIN;\nSELECT COUNT(*) FROM orders");
  auto alter =
      std::async(std::launch::async, [other = db.another()] { other->sql("ALTER TABLE orders ADD note INT"); });
  ASSERT_TRUE(eventually([&] { return db.lock_waiters() == 1; }));
  const Outcome outcome = cli({"once"});
  holder->sql("COMMIT");
  alter.get();
  EXPECT_THAT(outcome.err, ::testing::ContainsRegex("app.orders: [a-z]+ deferred"));
  EXPECT_THAT(outcome.out, HasSubstr("app.free: installed"));
  EXPECT_EQ(status().at("failures").as_number(), 0);
  once();
  EXPECT_LT(db.q_error("status = 'new'"), 1.05);
}

TEST_P(Faults, DdlThatOutlastsAPollIsSeenWhenItEnds) {
  db.create_orders(3000);
  configure(kEager);
  const Daemon daemon(config);
  ASSERT_TRUE(settles());
  const auto holder = db.another();
  holder->sql("BEGIN;\nSELECT COUNT(*) FROM orders");
  auto alter = std::async(std::launch::async,
                          [other = db.another()] { other->write("ALTER TABLE orders ADD note INT DEFAULT 7"); });
  EXPECT_TRUE(eventually([&] { return db.lock_waiters() == 1; }));
  db.create_orders(10, "witness");
  EXPECT_TRUE(settles("witness"));
  holder->sql("COMMIT");
  alter.get();
  EXPECT_TRUE(eventually([&] { return db.published("note").at("buckets").dump() == "[[7, 1.0]]"; }));
}

TEST_P(Faults, BehindALongQueryNoOtherClientIsLeftWaiting) {
  db.create_orders(3000);
  once();
  db.append_orders(3001, 4000, "new");
  const auto holder = db.another();
  holder->sql(db.pick("SELECT GET_LOCK('long', 0)", "SELECT pg_advisory_lock(2)"));
  auto long_query = std::async(std::launch::async, [this, other = db.another()] {
    other->sql("SELECT " + db.pick("GET_LOCK('long', 200)", "pg_advisory_lock(2)") +
               " FROM orders WHERE customer > 0 LIMIT 1");
  });
  ASSERT_TRUE(eventually([&] { return db.lock_waiters() == 1; }));
  configure(kEager);
  const Daemon daemon(config);
  // MySQL 8.0 cannot take a histogram beside a running statement without making new ones wait.
  const bool must_wait = db.is_mysql_before(80400);
  EXPECT_TRUE(daemon.logs(must_wait ? "a long statement is using the table" : "installed"));
  db.sql(db.pick("SET lock_wait_timeout = 2", "SET lock_timeout = '2s'"));
  EXPECT_NO_THROW(db.sql("UPDATE orders SET customer = 1 WHERE id = 1"));
  if (must_wait) holder->reconnect();
  EXPECT_TRUE(eventually([&] { return db.q_error("status = 'new'") < 1.05; }));
  holder->reconnect();
  long_query.get();
}

TEST_P(Faults, OfTwoDaemonsOneWorksAndTheOtherTakesOver) {
  db.create_orders(2000);
  configure(kEager);
  auto leader = std::make_unique<Process>(
      Strings{kProgram, "run", "-c", dir.write("first.yaml", replace_all(read_file(config), "state.db", "first.db"))});
  ASSERT_TRUE(follows(db, "first"));
  const Daemon standby(config);
  ASSERT_TRUE(standby.logs("another histkeeper daemon leads"));
  ASSERT_TRUE(follows(db, "second"));
  EXPECT_THAT(standby.log(), Not(HasSubstr("installed")));
  leader.reset();
  EXPECT_TRUE(follows(db, "third"));
}

class PollingMySql : public ServerTest {};
ON_SERVERS(PollingMySql, "mysql");

TEST_P(PollingMySql, AWaitBehindDdlDoesNotPutOffTheNextListOfTables) {
  db.create_orders(3000);
  configure(kEager);
  const Daemon daemon(config);
  ASSERT_TRUE(settles());
  const auto lock_timeouts = [&] {
    return db.text(
        "SELECT sum_error_raised FROM performance_schema.events_errors_summary_global_by_error WHERE error_name = "
        "'ER_LOCK_WAIT_TIMEOUT'");
  };
  const std::string before = lock_timeouts();
  const auto holder = db.another();
  holder->sql("BEGIN;\nSELECT COUNT(*) FROM orders");
  // The comment hides the ALTER from the poll, as if it had started just after the poll had looked for DDL.
  auto alter = std::async(std::launch::async, [other = db.another()] {
    other->sql("/* " + std::string(300, 'x') + " */ ALTER TABLE orders ADD note INT");
  });
  EXPECT_TRUE(eventually([&] { return lock_timeouts() != before; }));
  db.create_orders(10, "witness");
  EXPECT_TRUE(eventually([&] { return has(output({"status", "--all"}), "witness"); }));
  holder->sql("COMMIT");
  alter.get();
}

class Pooled : public ServerTest {};
ON_SERVERS(Pooled, "pg15");

TEST_P(Pooled, PgBouncerIsRefusedByNameUnlessItPoolsSessions) {
  db.create_orders(100);
  must_run({kTestDb, "root", "pgbouncer"});
  for (const std::string mode : {"transaction", "session"}) {
    const Db pooled("pg15", free_port());
    const std::string ini = dir.write(
        "pgbouncer.ini", fmt::format("[databases]\napp = host=127.0.0.1 port={} user=admin "
                                     "password=admin\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
                                     "listen_port = {}\nunix_socket_dir =\nauth_type = any\npool_mode = {}\n{}",
                                     db.port(), pooled.port(), mode, geteuid() == 0 ? "user = nobody\n" : ""));
    const Process pgbouncer({kTestDb, "run", "pgbouncer", "pgbouncer", ini});
    ASSERT_TRUE(eventually([&] { return connect_to(pooled.port()).get() >= 0; }));
    configure("", mode == "session" ? "session_pooler: true," : "", pooled.url());
    const Outcome outcome = cli({"once"});
    EXPECT_THAT(outcome.out + outcome.err, HasSubstr(mode == "session" ? "installed" : "goes through PgBouncer"));
  }
}

}  // namespace histkeeper::test
