// The main job: rows change, histkeeper notices, and the server's own EXPLAIN is right again.
#include <csignal>
#include <filesystem>

#include "support/database.h"

namespace histkeeper::test {

class Refreshing : public ServerTest {};
ON_ALL_SERVERS(Refreshing);

TEST_P(Refreshing, OnePassSetsTheOptimizerRightAndAnotherChangesNothing) {
  configure("defaults: {sample_rows: 10000}\n");
  db.create_orders(50'000);
  db.analyze("orders", "status");
  once();
  db.write("UPDATE orders SET status = 'refunded' WHERE id % 10 < 3");
  EXPECT_GT(db.q_error("status = 'refunded'"), 250);

  once();
  EXPECT_LT(db.q_error("status = 'refunded'"), 1.1);
  EXPECT_LT(ratio(db.explain("status = 'refunded'"), 15'000), 1.1);
  EXPECT_THAT(db.published("status").dump(), HasSubstr("\"refunded\""));
  const Json refresh = refreshes().front();
  EXPECT_EQ(refresh.at("method").text(), std::string(db.takes_histograms() ? "sample" : "native"));
  EXPECT_EQ(refresh.at("outcome").text(), "installed");
  EXPECT_THAT(refresh.at("reason").text(), HasSubstr("15,000 rows changed"));
  EXPECT_EQ(json({"history", "app.orders.status"}).at("versions").items().back().at("method").text(), "found");

  const auto everything = [&] {
    return output({"history", "app.orders", "--json"}) + db.text("SELECT * FROM histkeeper.table_status") +
           db.published("status").dump() +
           db.text(db.pick("SELECT COUNT(*) FROM histkeeper.refresh_history",
                           "SELECT analyze_count FROM pg_stat_user_tables WHERE relname = 'orders'"));
  };
  const std::string before = everything();
  EXPECT_EQ(once(), "1 table: 1 fresh");
  EXPECT_EQ(everything(), before);
}

TEST_P(Refreshing, PublishesJsonThatTheServersOperatorsRead) {
  db.create_orders(2000);
  once();
  const std::string select =
      db.kind() == "mysql" ? R"(HISTOGRAM->>'$."data-type"', JSON_LENGTH(HISTOGRAM->>'$."buckets"'))"
                           : db.pick(R"(JSON_VALUE(histogram, '$."data-type"'), JSON_LENGTH(histogram, '$.buckets'))",
                                     "histogram ->> 'data-type', jsonb_array_length(histogram -> 'buckets')");
  EXPECT_EQ(db.text("SELECT " + select + " FROM histkeeper.column_statistics WHERE column_name = 'status'"),
            "string|4");
  EXPECT_EQ(db.text("SELECT server_name, table_rows, changed_rows FROM histkeeper.table_status"), "test|2000|0");
  EXPECT_EQ(db.text("SELECT reason, outcome FROM histkeeper.refresh_history"), "it has no histograms|installed");
}

TEST_P(Refreshing, ChangesAddUpAcrossPassesAndTruncateIsSeen) {
  configure("defaults: {drift: false}\n");
  db.create_orders(5000);
  once();
  for (const int round : {1, 2}) {
    db.write("UPDATE orders SET customer = customer + 1 WHERE id <= 200");
    once();
    EXPECT_EQ(status().at("changed_rows").as_number(), 200 * round);
  }
  db.write("UPDATE orders SET customer = customer + 1 WHERE id <= 200");
  once();
  EXPECT_THAT(refreshes().front().at("reason").text(), HasSubstr("600 rows changed"));

  db.write("TRUNCATE orders");
  db.append_orders(1, 40, "reborn");
  EXPECT_THAT(once(), HasSubstr("truncated"));
  EXPECT_LT(db.q_error("status = 'reborn'"), 1.01);
}

TEST_P(Refreshing, WhatAnOpenTransactionHidIsTakenUpAtItsCommit) {
  db.create_orders(20'000);
  once();
  for (const auto& [status, of_33] : {std::pair("few", 1), {"many", 10}}) {
    const auto writer = db.another();
    writer->sql(fmt::format("BEGIN;\nUPDATE orders SET status = '{}' WHERE id % 33 < {}", status, of_33));
    const std::string where = fmt::format("status = '{}'", status);
    cli({"once"});
    EXPECT_LT(db.explain(where), 30);
    writer->write("COMMIT");
    EXPECT_THAT(once(), HasSubstr("installed"));
    EXPECT_LT(db.q_error(where), 1.05) << status;
  }
}

TEST_P(Refreshing, AnEmptyTableIsTakenUpWithItsFirstRows) {
  db.create_orders(0);
  EXPECT_EQ(once(), "1 table: 1 fresh");
  db.append_orders(1, 10, "first");
  once();
  EXPECT_THAT(db.published("status").dump(), HasSubstr("first"));
  db.write("TRUNCATE orders");
  once();
  db.append_orders(1, 10, "second");
  once();
  EXPECT_THAT(db.published("status").dump(), HasSubstr("second"));
}

TEST_P(Refreshing, ADryRunWritesNothingAndAUrlIsAWholeConfiguration) {
  db.create_orders(2000);
  const Strings command = {kProgram, "once", db.url(), "--state", state, "--dry-run"};
  EXPECT_THAT(must_run(command), HasSubstr("app.orders: would refresh: it has no histograms"));
  EXPECT_FALSE(std::filesystem::exists(state));
  EXPECT_EQ(db.count("schema_name = 'histkeeper'", "information_schema.schemata"), 0);
  EXPECT_THAT(must_run(Strings(command.begin(), command.end() - 1)), HasSubstr("installed"));
  EXPECT_THAT(must_run({kProgram, "status", "--state", state}), HasSubstr("fresh"));
  EXPECT_THAT(read_file(state) + read_file(state + "-wal"), Not(HasSubstr("admin")));
}

TEST_P(Refreshing, AFailingServerHoldsUpNoOther) {
  db.create_orders(2000);
  const int port = free_port();
  const Descriptor silent = listen_on(port);  // accepts, and never answers
  dir.write("config.yaml", fmt::format("state: state.db\nservers: {{dead: '{}', test: '{}'}}",
                                       Db(db.kind(), port).url("me:secret"), db.url()));
  Process pass({kProgram, "once", "-c", config});
  EXPECT_TRUE(settles());
  const Outcome outcome = pass.wait();
  EXPECT_EQ(outcome.code, 1);
  EXPECT_THAT(outcome.err, ::testing::AllOf(HasSubstr("dead: poll failed: cannot connect"), Not(HasSubstr("secret"))));
}

TEST_P(Refreshing, WorksBesideABenchmarkThatSeesNoError) {
  const std::string port = std::to_string(db.port());
  const Strings sysbench = {"sysbench",
                            "oltp_write_only",
                            "--mysql-host=127.0.0.1",
                            "--mysql-port=" + port,
                            "--mysql-user=admin",
                            "--mysql-password=admin",
                            "--mysql-db=app",
                            "--table-size=60000",
                            "--mysql-ignore-errors=",
                            "--time=3"};
  const Strings pgbench = {kTestDb, "run", "pg15", "pgbench", db.url() + "?options=-csearch_path%3Dapp"};
  const auto tool = [&](const char* for_sysbench, const char* for_pgbench) {
    Strings command = db.is_postgres() ? pgbench : sysbench;
    command.push_back(db.pick(for_sysbench, for_pgbench));
    return command;
  };
  must_run(tool("prepare", "-i"));
  const std::string table = db.pick("sbtest1", "pgbench_accounts");
  configure("defaults: {min_interval: 0, stale_after: {rows: 100, fraction: 0}}\n", "duty_cycle: 100%,");
  const Daemon daemon(config);
  ASSERT_TRUE(settles(table));
  const auto refreshed_under_load = [&] {
    const Outcome outcome = run(tool("run", "-T3"));
    EXPECT_EQ(outcome.code, 0) << outcome.out << outcome.err;
    EXPECT_THAT(outcome.out, ::testing::ContainsRegex(db.pick("ignored errors: +0 ", "failed transactions: 0 ")));
    return refreshes(table).size() >= 4;
  };
  EXPECT_TRUE(eventually(refreshed_under_load, 120s));
  EXPECT_THAT(daemon.log(), Not(HasSubstr(" error ")));
}

class RefreshingPostgres : public ServerTest {
 protected:
  // Its ANALYZE takes 20 s, by way of an index on a slow function.
  void create_slow_table() {
    db.create_orders(400);
    db.sql(
        "CREATE FUNCTION slow(i bigint) RETURNS bigint IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN IF "
        "current_setting('application_name') = 'histkeeper'"
        " AND current_setting('lock_timeout') <> '0' THEN PERFORM pg_sleep(0.05); END IF; RETURN i; END $$;\nCREATE "
        "INDEX ON orders (slow(id))");
  }
  bool is_analyzing() { return db.count("query LIKE 'ANALYZE%' AND state = 'active'", "pg_stat_activity") > 0; }
};
ON_SERVERS(RefreshingPostgres, "pg15", "pg18");

TEST_P(RefreshingPostgres, SigtermCancelsTheWorkOnTheServer) {
  create_slow_table();
  Daemon daemon(config);
  ASSERT_TRUE(eventually([&] { return is_analyzing(); }));
  daemon.signal(SIGTERM);
  EXPECT_TRUE(eventually([&] { return !daemon.is_running() && !is_analyzing(); }, 5s));
  EXPECT_EQ(daemon.wait().code, 0);
  EXPECT_EQ(refreshes().front().at("outcome").text(), "interrupted");
}

TEST_P(RefreshingPostgres, AnAnalyzeEndsAtItsTimeLimitOrWhenAClientWaits) {
  create_slow_table();
  configure("", "analyze_timeout: 300ms,");
  EXPECT_THAT(cli({"once"}).err, HasSubstr("statement timeout"));
  configure();
  Process pass({kProgram, "once", "-c", config});
  ASSERT_TRUE(eventually([&] { return is_analyzing(); }));
  db.sql("SET lock_timeout = '2s';\nALTER TABLE orders ADD note text");
  EXPECT_THAT(pass.wait().err, HasSubstr("deferred: gave way"));
}

TEST_P(RefreshingPostgres, AnAnalyzeThatOnlyWarnedIsNotTakenForDone) {
  configure("defaults: {method: native}\n");
  db.create_orders(1000);
  db.sql("BEGIN;\nLOCK orders IN SHARE UPDATE EXCLUSIVE MODE");  // as autovacuum does
  EXPECT_THAT(cli({"once"}).err, HasSubstr("refresh deferred: ANALYZE did not run"));
  db.sql(
      "COMMIT;\nCREATE USER keeper PASSWORD 'k';\nGRANT USAGE ON SCHEMA app TO keeper;\nGRANT SELECT ON orders TO "
      "keeper");
  configure("", "publish: false,", db.url("keeper:k"));
  EXPECT_THAT(cli({"once"}).err, HasSubstr("refresh failed: ANALYZE did not run"));
  EXPECT_EQ(status().at("condition").text(), "failing");
}

TEST_P(RefreshingPostgres, WritesDuringARefreshCountTowardTheNext) {
  create_slow_table();
  db.write("DELETE FROM orders WHERE id > 40");
  Process pass({kProgram, "once", "-c", config});
  ASSERT_TRUE(eventually([&] { return is_analyzing(); }));
  db.append_orders(1001, 1007);
  EXPECT_EQ(pass.wait().code, 0);
  once();
  EXPECT_EQ(status().at("changed_rows").as_number(), 7);
}

class RefreshingMySqlAndMariaDb : public ServerTest {};
ON_SERVERS(RefreshingMySqlAndMariaDb, "mysql", "mariadb");

TEST_P(RefreshingMySqlAndMariaDb, AnUntouchedTableIsNotReadAgain) {
  db.create_orders(100'000);
  if (db.kind() == "mariadb") db.sql("SET GLOBAL userstat = 1");
  const std::string rows_read =
      db.kind() == "mysql"
          ? "SELECT count_read FROM performance_schema.table_io_waits_summary_by_table WHERE object_name = 'orders'"
          : "SELECT rows_read FROM information_schema.table_statistics WHERE table_name = 'orders'";
  once();
  const double after_refresh = db.number(rows_read);
  EXPECT_NEAR(after_refresh, 30'000, 3000);
  once();
  EXPECT_EQ(db.number(rows_read), after_refresh);
  db.sql("UPDATE orders SET customer = 0 WHERE id <= 33");
  once();
  EXPECT_EQ(status().at("changed_rows").as_number(), 33);
}

TEST_P(RefreshingMySqlAndMariaDb, TheNativeMethodLeavesNoFrozenRowCount) {
  configure("defaults: {method: native, buckets: 50}\n");
  db.create_orders(20'000);
  EXPECT_THAT(once(), HasSubstr("native, as the policy asks for it"));
  EXPECT_LT(db.q_error("status = 'open'"), 1.05);
  EXPECT_EQ(db.published("status").at("buckets").items().size(), 4);
  db.append_orders(20'001, 60'000);
  EXPECT_GT(db.explain("1 = 1"), 45'000);
}

TEST_P(RefreshingMySqlAndMariaDb, OtherStorageEnginesAreKeptToo) {
  db.create_orders(0);
  db.sql("ALTER TABLE orders ENGINE = MyISAM");
  db.append_orders(1, 60'000);
  once();
  db.append_orders(60'001, 63'000, "new");
  once();
  EXPECT_LT(db.q_error("status = 'new'"), 1.3);
}

class RefreshingMySql : public ServerTest {};
ON_SERVERS(RefreshingMySql, "mysql");

TEST_P(RefreshingMySql, ReplacingAutoUpdateIsReported) {
  if (db.is_mysql_before(80400)) GTEST_SKIP() << "AUTO UPDATE CAME WITH MYSQL 8.4";
  db.create_orders(2000);
  db.sql("ANALYZE TABLE orders UPDATE HISTOGRAM ON status AUTO UPDATE");
  EXPECT_THAT(once(), HasSubstr("replaced the AUTO UPDATE histogram of status"));
}

TEST_P(RefreshingMySql, FrequentLoadsDoNotFreezeTheRowCount) {
  db.create_orders(60'000);
  for (int64_t rows = 60'000; rows < 90'000; rows += 2000) {
    db.append_orders(rows + 1, rows + 2000);
    once();
  }
  EXPECT_LT(ratio(db.explain("1 = 1"), 90'000), 1.15);
}

TEST_P(RefreshingMySql, AStaleRowCountMisleadsNoSample) {
  for (const int64_t spacing : {1, 1000}) {
    db.sql("DROP TABLE IF EXISTS t;\nCREATE TABLE t (id BIGINT PRIMARY KEY, late INT) STATS_AUTO_RECALC = 0");
    db.sql(fmt::format(
        "INSERT INTO t SELECT i * {}, i > 90000 FROM {};\nALTER TABLE t STATS_AUTO_RECALC = DEFAULT;\nFLUSH TABLES t",
        spacing, db.numbers(1, 100'000)));
    ASSERT_LT(db.explain("1 = 1", "t"), 10);
    EXPECT_THAT(once(), HasSubstr("probes"));
    EXPECT_LT(ratio(db.explain("late = 1", "t"), 10'000), 1.2) << spacing;
  }
}

TEST_P(RefreshingMySql, AColumnThatTheServerRefusesHoldsUpNoOther) {
  db.create_orders(2000);
  db.client(replace_all(read_file(SOURCE_DIR "/sql/setup/mysql.sql"), "  WHILE i <",
                        "  IF column_names LIKE '%amount%' THEN SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'not this "
                        "one'; END IF;\n  WHILE i <"));
  const Outcome outcome = cli({"once"});
  EXPECT_EQ(outcome.code, 1);
  EXPECT_THAT(outcome.err, HasSubstr("amount: not this one"));
  EXPECT_EQ(db.text("SELECT outcome, histograms_installed FROM histkeeper.refresh_history"), "partial|3");
  EXPECT_THAT(status().at("next_reason").text(), HasSubstr("failed for some columns"));
}

}  // namespace histkeeper::test
