// Changes of statistics by others on real servers: how histkeeper notices, mends and undoes them.

#include "support/statements.h"

namespace histkeeper::test {
namespace {

using ::testing::AllOf;

class Flips : public Statements {
 protected:
  // A statement that is quick until `flip` has run.
  void create_statement() {
    Db& sql = server();
    if (!sql.is_postgres()) {
      create_shops(sql);
      query = kJoin;
      return;
    }
    sql.write(fmt::format(
        "CREATE TABLE shops AS SELECT i AS id, CASE WHEN i % 200 = 0 THEN i END AS a, i % 19997 AS b, md5(i::text) AS "
        "week FROM {};\nCREATE INDEX by_a ON shops (a);\nCREATE INDEX by_b ON shops (b);\nVACUUM ANALYZE shops",
        sql.numbers(1, 200'000)));
    query = "SELECT max(week) FROM shops WHERE b = 7 AND a IS NOT NULL";
  }
  // On PostgreSQL a tiny sample sees only NULLs. On the others a job builds true histograms.
  void flip() {
    Db& sql = server();
    if (!sql.is_postgres()) {
      sql.analyze("shops", "a, b, c");
      return;
    }
    // The daemon is to see only the last of these samples.
    sql.sql("BEGIN;\nSET LOCAL default_statistics_target = 1");
    while (!is_slow()) sql.sql("ANALYZE shops");
    sql.sql("COMMIT");
  }
  bool is_slow() {
    return server().is_postgres() ? !has(server().text("EXPLAIN " + query), "by_b")
                                  : server().rows_read(query) > 10'000;
  }
  bool says(const std::string& part) const {
    return eventually([&] { return has(cli({"status", "--check"}).out, part); });
  }
  // Waits until the daemon has read calls of the statement, and has nothing left to do.
  bool knows_statement() const {
    return eventually([&] {
      const Json status = json({"status"});
      return status.at("servers").items().at(0).at("guarded_share").kind() != Json::Kind::Null &&
             std::ranges::none_of(status.at("tables").items(), [](const Json& table) {
               return table.at("table").text() != "migrated" && table.at("next_action").text() != "none" &&
                      table.at("next_at").kind() == Json::Kind::Null;
             });
    });
  }
  // The servers date some changes only to the second, and so does an alert's command.
  static void await_next_second() {
    const Instant next = std::chrono::ceil<std::chrono::seconds>(system_now());
    ASSERT_TRUE(eventually([&] { return system_now() > next; }));
  }
  bool loads() { return server().is_postgres() ? server().major() >= 18 : server().takes_histograms(); }
  std::string history() const { return cli({"history", "app.t"}).out; }
  bool history_shows(const std::string& part) const {
    return eventually([&] { return has(history(), part); });
  }

  std::string query;
};
ON_ALL_SERVERS(Flips);

TEST_P(Flips, AreMendedBesideWritersAndDdlAndAgainAtOnce) {
  create_statement();
  configure("defaults: {columns: existing, min_interval: 1h}\n", "", set_up_keeper(server()));
  const auto reader = keep_calling(server(), query, 20ms);
  const auto writer = keep_calling(server(), "UPDATE shops SET b = b WHERE id = 7", 200ms);
  server().sql("CREATE TABLE migrated (id INT)");
  const auto migrator =
      keep_calling(server(), "ALTER TABLE migrated ADD extra INT;\nALTER TABLE migrated DROP extra", 300ms);
  const Daemon daemon(config);
  ASSERT_TRUE(knows_statement()) << daemon.log();
  flip();
  if (!server().is_postgres() && !loads()) {
    EXPECT_TRUE(says("so there would be no way back")) << daemon.log();
    return;
  }
  ASSERT_TRUE(says(loads() ? "rolled back, and it has recovered" : "ran ANALYZE again, and it has recovered"))
      << daemon.log();
  EXPECT_FALSE(is_slow());
  const Json all = impacts();
  EXPECT_EQ(std::ranges::find(all.items(), loads() ? "rolled_back" : "reanalyzed",
                              [](const Json& impact) { return impact.at("effect").text(); })
                ->at("changed_by")
                .text(),
            "others");
  flip();
  EXPECT_TRUE(daemon.logs("histkeeper acted at once. A job or a person runs")) << daemon.log();
  EXPECT_TRUE(eventually([&] { return !is_slow(); }));
}

TEST_P(Flips, AreExplainedWithTheRightsThatInitAsksForAndUndoneByTheAlertsCommand) {
  create_statement();
  Db& sql = server();
  sql.sql("CREATE USER keeper " + sql.pick("IDENTIFIED BY 'k'", "PASSWORD 'k'"));
  const Outcome init = run({kProgram, "init", sql.url("keeper:k"), "-c", dir.path("first.yaml"), "--json"});
  sql.client(init.json().at("servers").items().at(0).at("missing_sql").text());
  configure("defaults: {refresh: false}\n", "", sql.url("keeper:k"));
  const auto reader = keep_calling(sql, query, 20ms);
  const Daemon daemon(config);
  ASSERT_TRUE(knows_statement()) << daemon.log();
  EXPECT_THAT(output({"status"}), Not(HasSubstr("cannot see")));
  await_next_second();
  flip();
  const std::string flipped = sql.histograms();
  const std::string lead = "To undo the change, run: ";
  ASSERT_TRUE(says(lead)) << daemon.log() << output({"impact", "--all"});
  const std::string said = cli({"status", "--check"}).out;
  EXPECT_THAT(said,
              AllOf(HasSubstr("app.shops.a"), HasSubstr(sql.pick("there was no histogram", "NULLs went from 99."))));
  EXPECT_EQ(sql.histograms(), flipped);

  const size_t begin = said.find(lead) + lead.size();
  const std::string remedy = said.substr(begin, said.find(" |") - begin);
  if (remedy.starts_with("histkeeper ")) {
    configure("defaults: {refresh: false}\n", "", sql.url());
    output(split(remedy.substr(remedy.find(' ') + 1), ' '));
  } else {
    sql.client(remedy);
  }
  EXPECT_FALSE(is_slow());
  EXPECT_TRUE(says("HISTKEEPER OK")) << daemon.log();
}

TEST_P(Flips, EveryKindOfChangeReachesTheHistoryAndRestoreGoesBackToAMoment) {
  Db& sql = server();
  sql.write(fmt::format(
      "CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT){};\nINSERT INTO t SELECT i, i % 10, i % 7 FROM {};\n"
      "CREATE INDEX k ON t (a);\nANALYZE {} t",
      sql.pick(" STATS_AUTO_RECALC = 0", ""), sql.numbers(1, 2000), sql.pick("TABLE", "")));
  sql.analyze("t", "a, b");
  configure("defaults: {refresh: false}\n", "", sql.url());
  const Daemon daemon(config);
  ASSERT_TRUE(history_shows("first seen"));
  const Instant then = system_now();
  const auto figures = [&] {
    if (sql.is_postgres()) return sql.text("SELECT reltuples FROM pg_class WHERE oid = 't'::regclass");
    return sql.text(
        "SELECT cardinality FROM information_schema.statistics WHERE table_schema = 'app' AND index_name = 'k'");
  };
  const std::string histograms_then = sql.histograms();
  const std::string figures_then = figures();

  sql.write("DELETE FROM t WHERE id > 1000;\nUPDATE t SET a = id, b = NULL");
  sql.sql(sql.pick("ANALYZE TABLE t", "VACUUM t"));
  EXPECT_TRUE(history_shows(sql.pick("rows per key of (a) went from", "rows went from"))) << history();
  if (sql.kind() == "mysql") sql.sql("PREPARE job FROM 'ANALYZE TABLE t UPDATE HISTOGRAM ON b';\nEXECUTE job");
  if (sql.kind() == "mariadb") sql.sql("ANALYZE TABLE t PERSISTENT FOR ALL");
  if (sql.is_postgres()) {
    sql.write(!loads() ? "ANALYZE t (b)"
                       : "SELECT pg_restore_attribute_stats('schemaname', 'app', 'relname', 't', 'attname', 'b', "
                         "'inherited', false, 'null_frac', 0.5::real)");
  }
  EXPECT_TRUE(history_shows("an ANALYZE by the server or a person")) << history();
  await_next_second();
  sql.sql("CREATE INDEX other ON t (b)");
  EXPECT_TRUE(history_shows("added")) << history();
  await_next_second();
  sql.sql(sql.kind() == "mysql" ? "ALTER TABLE t ALTER INDEX other INVISIBLE"
                                : sql.pick("DROP INDEX other ON t", "DROP INDEX other"));
  EXPECT_TRUE(history_shows("dropped or hidden")) << history();
  EXPECT_THAT(output({"diff", "app.t"}),
              AllOf(HasSubstr("the row count: rows went from"), HasSubstr(", by others at")));

  const Outcome restored = cli({"restore", "app.t", "--at", format_timestamp(then) + "Z"});
  if (!loads()) {
    EXPECT_THAT(restored.err, HasSubstr("cannot restore"));
    return;
  }
  EXPECT_EQ(restored.code, 0) << restored.out << restored.err;
  // histkeeper leaves alone what a job has stored for a column with a unique index.
  if (sql.kind() == "mariadb") sql.sql("DELETE FROM mysql.column_stats WHERE db_name = 'app' AND column_name = 'id'");
  EXPECT_EQ(sql.histograms(), histograms_then);
  EXPECT_EQ(figures(), figures_then);
  EXPECT_THAT(cli({"restore", "app.t", "--at", "2020-01-01"}).err, HasSubstr("has nothing for"));
  EXPECT_EQ(cli({"restore", "app.t", "--at", "noon"}).code, 2);
}

class InnoDbFlips : public Flips {};
ON_SERVERS(InnoDbFlips, "mysql", "mariadb");

TEST_P(InnoDbFlips, ARecountIsTakenBack) {
  Db& sql = server();
  sql.sql(fmt::format(
      "CREATE TABLE wanted SELECT i AS account, i % 40 AS kind FROM {};\nCREATE TABLE t (id INT PRIMARY KEY, account "
      "INT, kind INT, week INT, KEY by_account (account), KEY by_kind (kind));\nINSERT INTO t SELECT i, i % 3001, i % "
      "30, 0 FROM {};\nANALYZE TABLE t, wanted",
      sql.numbers(1, 20), sql.numbers(1, 40'000)));
  query = "SELECT MAX(week) FROM wanted w JOIN t ON t.account = w.account AND t.kind = w.kind";
  configure("defaults: {columns: existing}\n", "", set_up_keeper(sql));
  const auto reader = keep_calling(sql, query, 20ms);
  const Daemon daemon(config);
  ASSERT_TRUE(knows_statement()) << daemon.log();
  ASSERT_FALSE(is_slow());
  sql.sql("UPDATE t SET kind = id WHERE id > 28000;\nANALYZE TABLE t");
  ASSERT_TRUE(daemon.logs("app.t index by_kind; rolled back, and it has recovered")) << daemon.log();
  EXPECT_TRUE(eventually([&] { return !is_slow(); })) << daemon.log();
}

TEST_P(InnoDbFlips, AnAccountFromAnEarlierReleaseGoesOnAndSaysWhatItCannotSee) {
  Db& sql = server();
  sql.create_orders(2000);
  sql.sql("CREATE USER keeper IDENTIFIED BY 'k';\nGRANT SELECT ON app.* TO keeper;\nGRANT PROCESS ON *.* TO keeper");
  for (const char* table :
       {"performance_schema.table_io_waits_summary_by_table", "performance_schema.setup_instruments",
        sql.kind() == "mysql" ? "performance_schema.replication_connection_configuration" : "mysql.column_stats"})
    sql.sql(fmt::format("GRANT SELECT ON {} TO keeper", table));
  configure("defaults: {refresh: false}\n", "publish: false,", sql.url("keeper:k"));
  once();
  EXPECT_THAT(output({"status"}),
              AllOf(HasSubstr("the guard is blind"), HasSubstr("cannot see all changes of statistics by others")));
  EXPECT_EQ(cli({"status", "--check"}).code, 0);
}

TEST_P(InnoDbFlips, ALongCallWhoseDigestIsCutOffIsMendedWhileItRuns) {
  Db& sql = server();
  if (sql.is_mysql_before(80400)) GTEST_SKIP() << "MYSQL 8.0 CHANGES NO HISTOGRAM WHILE A CALL USES THE TABLE";
  create_shops(sql);
  sql.create_orders(2000);
  std::string selected;
  for (int alias = 0; alias < 50; ++alias) selected += fmt::format("MIN(week) AS quite_a_long_alias_{}, ", alias);
  // Each row of t takes a moment, so the slow plan runs for many seconds.
  query =
      replace_all(kJoin, "SELECT ", "SELECT " + selected) + " AND SHA2(REPEAT(t.status, 9000 + t.id % 2), 256) > ''";
  configure("poll_interval: 1s\ndefaults: {columns: existing}\n", "", set_up_keeper(sql));
  const auto reader = keep_calling(sql, query, 20ms);
  const Daemon daemon(config);
  ASSERT_TRUE(knows_statement()) << daemon.log();
  sql.analyze("orders", "customer, status, amount");
  sql.analyze("shops", "a, b, c, region");
  ASSERT_TRUE(daemon.logs("rolled back, and it has recovered")) << daemon.log();
  EXPECT_THAT(output({"history", "app.orders"}), Not(HasSubstr("withdrew")));
  EXPECT_THAT(output({"history", "app.shops"}), Not(HasSubstr("region,")));
}

class AutoUpdates : public Flips {};
ON_SERVERS(AutoUpdates, "mysql");

TEST_P(AutoUpdates, AreNoticedOnATableThatIsOnlyWatched) {
  Db& sql = server();
  if (sql.is_mysql_before(80400)) GTEST_SKIP() << "MYSQL 8.0 HAS NO AUTO UPDATE";
  sql.sql(
      fmt::format("CREATE TABLE t (id INT PRIMARY KEY, a INT) SELECT i AS id, i % 10 AS a FROM {};\nANALYZE TABLE t "
                  "UPDATE HISTOGRAM ON a AUTO UPDATE",
                  sql.numbers(1, 2000)));
  configure("defaults: {refresh: false, drift: false, stale_after: {rows: 1000000}}\n", "", sql.url());
  const Daemon daemon(config);
  ASSERT_TRUE(history_shows("first seen"));
  sql.sql("UPDATE t SET a = id");
  EXPECT_TRUE(eventually([&] { return has(cli({"diff", "app.t.a", "--json"}).out, "2000"); })) << history();
}

class CancelledCalls : public Flips {};
ON_SERVERS(CancelledCalls, "pg15", "pg18");

TEST_P(CancelledCalls, AreMendedAlthoughTheServerCountsNone) {
  create_statement();
  // The planner takes this function to be cheap, and so calls it for each row that an index gives.
  server().sql(
      "CREATE FUNCTION dawdles(bigint) RETURNS bool LANGUAGE plpgsql STABLE COST 0.01 AS 'BEGIN PERFORM "
      "md5(repeat(''x'', "
      "300000)); RETURN true; END'");
  query = "SELECT max(week) FROM shops WHERE dawdles(id) AND b = 7 AND a IS NOT NULL";
  configure("poll_interval: 1s\ndefaults: {min_interval: 1h}\n", "", set_up_keeper(server()));
  const std::jthread reader([&, client = server().another()](const std::stop_token& stop) {
    client->sql("SET statement_timeout = 200");
    while (!stop.stop_requested()) {
      const std::string error = error_of([&] { client->sql(query + ";\nSELECT pg_sleep(0.05)"); });
      EXPECT_THAT(error, ::testing::AnyOf("(no error)", HasSubstr("statement timeout")));
    }
  });
  const Daemon daemon(config);
  ASSERT_TRUE(knows_statement()) << daemon.log();
  flip();
  ASSERT_TRUE(daemon.logs("and it has recovered")) << daemon.log();
  EXPECT_FALSE(is_slow());
}

}  // namespace
}  // namespace histkeeper::test
