// What histkeeper must not do to a server: crash it twice, keep its locks, fill its digests, or break its replication.

#include <csignal>

#include "support/slow_link.h"
#include "support/statements.h"

namespace histkeeper::test {
namespace {

using ::testing::AllOf;

std::string url_through(const SlowLink& link, const Db& server) {
  return replace_all(server.url(), std::to_string(server.port()), std::to_string(link.port())) +
         server.pick("?ssl-mode=DISABLED", "?sslmode=disable&options=-csearch_path%3Dapp");
}

class ServerCrashes : public ServerTest {};
ON_ALL_SERVERS(ServerCrashes);

TEST_P(ServerCrashes, DuringAChangeHaltTheServerAndBarTheColumn) {
  const std::map<std::string, std::string> statements = {{"mysql", "UPDATE HISTOGRAM ON `status`"},
                                                         {"mariadb", "REPLACE INTO `mysql`.`column_stats`"},
                                                         {"pg15", "ANALYZE (SKIP_LOCKED)"},
                                                         {"pg18", "pg_restore_attribute_stats"}};
  const std::string& statement = statements.at(db.kind());
  OwnServer own(db.kind());
  own.db.create_orders(800);
  SlowLink link(own.db.port(), statement);
  link.before_next([&] {
    own.expect_death();
    // A backend that crashes takes all others along, while the postmaster lives on.
    if (!db.is_postgres()) own.signal(SIGKILL);
    if (db.is_postgres())
      kill(std::stoi(own.db.text("SELECT MIN(pid) FROM pg_stat_activity WHERE application_name = 'histkeeper'")),
           SIGKILL);
  });
  configure("defaults: {columns: [status], min_interval: 0}\n", "", url_through(link, own.db));
  {
    const Daemon daemon(config);
    ASSERT_TRUE(daemon.logs("failed"));
    own.control("up");
    ASSERT_TRUE(daemon.logs("alert firing: test: server crashed")) << daemon.log();
  }
  const Outcome alert = cli({"status", "--check"});
  EXPECT_EQ(alert.code, 2);
  EXPECT_THAT(alert.out, AllOf(HasSubstr("app.orders.status"), HasSubstr(statement),
                               HasSubstr("histkeeper resume --server 'test'"), Not(HasSubstr("done"))));

  // An unsynced server may have lost its last writes.
  ASSERT_TRUE(eventually([&] { return own.db.text("SELECT 1") == "1"; }));
  own.db.sql("DROP TABLE IF EXISTS orders");
  own.db.create_orders(800);
  configure("", "", url_through(link, own.db));
  const std::string query = "SELECT COUNT(*) FROM orders WHERE status = 'open'";
  for (const Strings& command :
       {Strings{"once", "--force"}, {"trial", "--workload", dir.write("w.sql", query)}, {"uninstall", "--yes"}}) {
    const Outcome outcome = cli(command);
    EXPECT_EQ(outcome.code, 1) << command.front();
    EXPECT_THAT(outcome.err, HasSubstr("histkeeper resume")) << command.front();
  }
  EXPECT_EQ(own.db.histograms(), "");

  EXPECT_THAT(output({"resume", "--server", "test"}), HasSubstr("histkeeper unpin 'app.orders.status'"));
  output({"once", "--force"});
  EXPECT_EQ(cli({"status", "--check"}).code, 0);
  EXPECT_THAT(own.db.histograms(), AllOf(HasSubstr("customer"), Not(HasSubstr("status"))));
  EXPECT_THAT(output({"status"}), HasSubstr("barred after a crash: status"));
  output({"unpin", "app.orders.status"});
  once();
  EXPECT_LT(own.db.q_error("status = 'open'"), 1.1);
}

class SilentNetwork : public ServerTest {
 protected:
  // The server's own time limit on the statement is the judge.
  void expect_freed(const std::string& word, Strings command, const std::string& statement) {
    SlowLink link(db.port(), word);
    link.fall_silent_after_next();
    configure("", "", url_through(link, db));
    command.insert(command.begin(), kProgram);
    command.insert(command.end(), {"-c", config});
    const Process cut_off(command);
    ASSERT_TRUE(eventually([&] { return link.is_silent(); })) << cut_off.log();
    db.sql(db.pick("SET lock_wait_timeout = 15, innodb_lock_wait_timeout = 15", "SET lock_timeout = '15s'"));
    EXPECT_NO_THROW(db.sql(statement));
    EXPECT_TRUE(eventually(
        [&] {
          return db.is_postgres()
                     ? db.count("application_name = 'histkeeper' AND xact_start IS NOT NULL", "pg_stat_activity") == 0
                     : db.count("TRUE", "information_schema.innodb_trx") == 0;
        },
        15s));
  }
};
ON_ALL_SERVERS(SilentNetwork);

TEST_P(SilentNetwork, LeavesNoTransactionOpen) {
  db.create_orders(800);
  once();
  expect_freed("DELETE FROM", {"once", "--force"}, "ALTER TABLE histkeeper.published_tables ADD spare INT");
}

TEST_P(SilentNetwork, LeavesNoTableLocked) {
  if (db.kind() == "mariadb" || (db.kind() == "mysql" && !db.is_mysql_before(80400)))
    GTEST_SKIP() << "A HISTOGRAM TAKES NO LOCK HERE";
  db.create_orders(800);
  const std::string workload = dir.write("w.sql", "SELECT COUNT(*) FROM orders WHERE status = 'open'");
  expect_freed(db.pick("LOCK TABLES `app`.`orders` WRITE",
                       db.takes_histograms() ? "pg_restore_attribute_stats" : "ANALYZE (SKIP_LOCKED)"),
               {"trial", "--workload", workload}, "ALTER TABLE orders ADD spare INT");
}

class WatchesForWrites : public ServerTest {};
ON_SERVERS(WatchesForWrites, "mysql");

TEST_P(WatchesForWrites, AreNotBlamedForARestart) {
  if (!db.is_mysql_before(80300)) GTEST_SKIP() << "THIS MYSQL LOADS THE COLUMN'S HISTOGRAM";
  OwnServer own(db.kind());
  own.db.sql("CREATE TABLE t (id INT PRIMARY KEY, note TEXT);\nINSERT INTO t SELECT i, i % 5 FROM " +
             own.db.numbers(1, 3000) + ";\nANALYZE TABLE t");
  SlowLink link(own.db.port(), "SUM(count_write)");
  link.before_next([&] { own.signal(SIGKILL); });
  configure("defaults: {columns: [note]}\n", "", url_through(link, own.db));
  EXPECT_EQ(cli({"once", "--force"}).code, 1);
  own.control("up");
  output({"once", "--force"});
  EXPECT_EQ(cli({"status", "--check"}).code, 0);
}

class OwnDigests : public ServerTest {};
ON_SERVERS(OwnDigests, "mysql", "mariadb");

TEST_P(OwnDigests, TakeAtMostATenthWhateverTheNumberOfTablesAndSchemas) {
  constexpr int kTenants = 60;
  OwnServer own(db.kind(), "--performance-schema=ON --performance-schema-digests-size=1200 --log-bin=binlog");
  for (int i = 0; i < kTenants; ++i) {
    own.db.sql(fmt::format(
        "CREATE DATABASE tenant{0};\nCREATE TABLE tenant{0}.t (id INT PRIMARY KEY, a INT, b INT, KEY (a));\n"
        "INSERT INTO tenant{0}.t SELECT i, i % 10, i % 30 FROM {1}",
        i, own.db.numbers(1, 200)));
  }
  const std::string digests = "performance_schema.events_statements_summary_by_digest";
  const std::string everything = replace_all(own.db.url(), "/app", "/");
  for (const bool is_admin : {true, false}) {
    SCOPED_TRACE(is_admin ? "as an administrator" : "through the routines");
    const std::string url = is_admin ? everything : replace_all(everything, "admin:admin", "keeper:k");
    if (!is_admin) {
      own.db.sql("CREATE USER keeper IDENTIFIED BY 'k'");
      for (int round = 0; round < 2; ++round) own.db.client(missing_sql(url));
    }
    configure("", "", url);
    own.db.sql("TRUNCATE " + digests);
    // Each run is a process of its own, which has to know what the earlier ones have taken.
    for (const char* tables : {"tenant[12]*.t", "tenant*.t"}) output({"once", "--force", "--table", tables});
    output({"check"});
    EXPECT_LE(own.db.count("TRUE", digests), 120)
        << own.db.text("SELECT schema_name, LEFT(digest_text, 70) FROM " + digests + " ORDER BY 2");
    EXPECT_LT(own.db.q_error("b = 7", fmt::format("tenant{}.t", kTenants - 1)), 1.1);
    output({"uninstall", "--yes"});
  }
}

class DigestShortages : public ServerTest {};
ON_SERVERS(DigestShortages, "mysql");

TEST_P(DigestShortages, AreShownUntilTheDigestsAreTruncated) {
  OwnServer own(db.kind(), "--performance-schema-digests-size=1000");
  const OwnServer replica(db.kind(), "", own.db.port());
  own.db.reconnect();
  for (int i = 0; i < 14; ++i)
    own.db.sql(fmt::format("CREATE DATABASE tenant{0};\nCREATE TABLE tenant{0}.t AS SELECT 1 AS a", i));
  configure("", "duty_cycle: 100%,", replace_all(own.db.url(), "/app", "/"));
  const Daemon daemon(config);
  ASSERT_TRUE(daemon.logs("has taken its tenth"));
  const auto is_shown = [&] { return has(output({"status"}), "has taken its tenth"); };
  ASSERT_TRUE(
      eventually([&] { return is_shown() && own.db.count("TRUE", "information_schema.column_statistics") == 14; }));
  own.db.sql("TRUNCATE performance_schema.events_statements_summary_by_digest");
  EXPECT_TRUE(eventually([&] { return !is_shown(); }, 100s));
}

class ReplicaChains : public ServerTest {};
ON_SERVERS(ReplicaChains, "mysql");

TEST_P(ReplicaChains, AnIndexCorrectionDoesNotStopAReplicasReplica) {
  Replication servers("mysql");
  Db& middle = servers.add_replica();
  Db& last = servers.add_replica({"replicate_wild_ignore_table", "app.t"}, &middle);
  Db& primary = servers.primary;
  primary.sql(
      "CREATE TABLE t (id INT PRIMARY KEY, shop INT, KEY (shop)) PARTITION BY HASH (id) PARTITIONS 8;\n"
      "INSERT INTO t SELECT i, i % 401 FROM " +
      primary.numbers(1, 20'000) + ";\nANALYZE TABLE t;\nSELECT COUNT(*) FROM t WHERE shop = 3");
  const std::string keeper = set_up_keeper(primary);
  const auto expect_caught_up = [&] {
    const std::string executed = primary.text("SELECT @@gtid_executed");
    EXPECT_EQ(last.text("SELECT WAIT_FOR_EXECUTED_GTID_SET('" + executed + "', 20)"), "0");
  };
  expect_caught_up();
  const auto expect_corrected_and_undone = [&](const std::string& entries) {
    SCOPED_TRACE(entries);
    dir.write("config.yaml", fmt::format("state: state.db\nservers: {{main: '{}'{}}}", keeper, entries));
    EXPECT_THAT(output({"once", "--force", "--server", "main"}), HasSubstr("installed the true figures"));
    output({"uninstall", "--yes", "--server", "main"});
    expect_caught_up();
  };
  expect_corrected_and_undone(fmt::format(", middle: '{}', last: '{}'", middle.url(), last.url()));
  expect_corrected_and_undone("");
  // The routines of an earlier release cannot keep a write out of the binary log.
  primary.sql("SET sql_log_bin = 0;\nDROP PROCEDURE histkeeper_admin.log_writes;\nSET sql_log_bin = 1");
  expect_corrected_and_undone("");
}

class Failovers : public ServerTest {};
ON_ALL_SERVERS(Failovers);

TEST_P(Failovers, AFormerPrimaryThatComesBackWritableGetsNoWrite) {
  const std::string options = db.kind() == "mariadb" ? "--log-bin=binlog --log-slave-updates" : "";
  OwnServer old(db.kind(), options);
  OwnServer next(db.kind(), options, old.db.port());
  old.db.reconnect();
  old.db.create_orders(800);
  dir.write("config.yaml", fmt::format("{}poll_interval: 200ms\nstate: state.db\nservers: {{old: '{}', next: '{}'}}",
                                       kEager, old.db.url(), next.db.url()));
  const Daemon daemon(config);
  ASSERT_TRUE(eventually([&] {
    return has(next.db.published("created_at").dump(), "buckets") &&
           must_run({"sqlite3", state, "SELECT count(*) FROM servers WHERE source_address <> ''"}) == "1";
  }));
  old.control("stop");
  next.db.sql(db.pick("STOP REPLICA;\nRESET REPLICA ALL", "SELECT pg_promote()"));
  next.db.append_orders(801, 1000, "promoted");
  ASSERT_TRUE(eventually([&] { return next.db.q_error("status = 'promoted'") < 1.1; }));

  daemon.signal(SIGSTOP);
  old.control("up");
  old.db.append_orders(801, 1000, "astray");
  const auto all_writes = [&] {
    return old.db.histograms() +
           old.db.text(db.pick(db.kind() == "mysql" ? "SELECT @@gtid_executed" : "SELECT @@gtid_binlog_pos",
                               "SELECT xmin FROM histkeeper.published_tables"));
  };
  const std::string before = all_writes();
  daemon.signal(SIGCONT);
  EXPECT_TRUE(daemon.logs("next has taken over from this server"));
  EXPECT_EQ(cli({"once", "--force", "--server", "old"}).code, 1);
  EXPECT_EQ(all_writes(), before);

  output({"resume", "--server", "old"});
  output({"once", "--force", "--server", "old"});
  EXPECT_LT(old.db.q_error("status = 'astray'"), 1.1);
}

class ReplicaSetup : public ServerTest {};
ON_SERVERS(ReplicaSetup, "mysql", "mariadb");

TEST_P(ReplicaSetup, RunsOnAReadOnlyReplicaAndLeavesNoErrantTransaction) {
  const bool mysql = db.kind() == "mysql";
  Replication servers(db.kind());
  Db& replica = servers.add_replica();
  servers.primary.create_orders(100);
  servers.primary.sql("CREATE USER keeper IDENTIFIED BY 'k';\nGRANT SELECT ON app.* TO keeper");
  const std::string flag = mysql ? "super_read_only" : "read_only";
  replica.sql("SET GLOBAL " + flag + " = ON");
  const std::string url = replica.url("keeper:k");
  ASSERT_TRUE(eventually([&] { return replica.another({"keeper", "k"})->count("TRUE") == 100; }));
  const std::string logged = mysql ? "SELECT @@gtid_executed" : "SELECT @@gtid_binlog_state";
  const std::string before = replica.text(logged);
  const std::string script = missing_sql(url);
  EXPECT_THAT(script, AllOf(HasSubstr("GRANT PROCESS"), HasSubstr("CREATE DATABASE")));
  replica.client(script);
  EXPECT_EQ(missing_sql(url), "");
  EXPECT_EQ(replica.text(logged), before);
  EXPECT_EQ(replica.count("@@global." + flag + " IN (1, 'ON')"), 100);
  replica.sql("SET GLOBAL read_only = OFF");
}

// A new account may not see that a writable server is a replica.
TEST_P(ReplicaSetup, LeavesNoErrantTransactionOnAWritableReplica) {
  Replication servers(db.kind());
  Db& replica = servers.add_replica();
  servers.primary.create_orders(100);
  servers.primary.sql("CREATE USER keeper IDENTIFIED BY 'k';\nGRANT SELECT ON app.* TO keeper");
  ASSERT_TRUE(eventually([&] { return replica.another({"keeper", "k"})->count("TRUE") == 100; }));
  const std::string logged = db.kind() == "mysql" ? "SELECT @@gtid_executed" : "SELECT @@gtid_binlog_state";
  const std::string before = replica.text(logged);
  replica.client(missing_sql(replica.url("keeper:k")));
  EXPECT_EQ(missing_sql(replica.url("keeper:k")), "");
  EXPECT_EQ(replica.text(logged), before);
}

}  // namespace
}  // namespace histkeeper::test
