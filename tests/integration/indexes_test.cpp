// The statistics of indexes, judged by the rows that EXPLAIN expects of a lookup.

#include <thread>

#include "support/statements.h"

namespace histkeeper::test {
namespace {

constexpr int64_t kRows = 160'000;

// In the deep index `wide`, InnoDB's sample makes dozens of values out of the four of `channel`.
void create_wide(Db& db) {
  db.sql(fmt::format(
      "CREATE TABLE t (id INT PRIMARY KEY, channel INT, sku VARCHAR(250), v INT, KEY wide (channel, sku));\n"
      "INSERT INTO t SELECT i, i % 4, RPAD(LPAD(i, 7, '0'), 200, 'x'), i % 7 FROM {};\nANALYZE TABLE t",
      db.numbers(1, kRows)));
}
constexpr double kRowsPerChannel = kRows / 4.0;

double expected_rows(Db& db, const std::string& index, const std::string& column, const std::string& table = "t") {
  const Records plan = db.sql(fmt::format(
      "EXPLAIN {0} SELECT b.id FROM {1} a STRAIGHT_JOIN {1} b FORCE INDEX ({2}) ON b.{3} = a.{3} WHERE a.id IN (1, 2)",
      db.kind() == "mysql" ? "FORMAT=TRADITIONAL" : "", table, index, column));
  return std::stod(plan.at(1).text(db.kind() == "mysql" ? 9 : 8));
}

double channel_error(Db& db) { return ratio(expected_rows(db, "wide", "channel"), kRowsPerChannel); }

}  // namespace

class Indexes : public Statements {};
ON_SERVERS(Indexes, "mysql", "mariadb");

TEST_P(Indexes, AnOvercountIsReportedCorrectedAndUndone) {
  Db& sql = server();
  create_wide(sql);
  ASSERT_GT(channel_error(sql), 4);
  const std::string keeper = set_up_keeper(sql);
  configure("defaults: {indexes: report}\n", "", keeper);
  EXPECT_THAT(output({"audit", "app.t"}), HasSubstr("index wide (channel): the optimizer expects"));
  EXPECT_THAT(once(), HasSubstr("not corrected, as the policy is `indexes: report`"));
  EXPECT_EQ(status("t").at("condition").text(), "stale");
  EXPECT_EQ(sql.text("SELECT CONCAT(index_name, ' ', column_names, ' ', ROUND(rows_per_key, -3)) FROM "
                     "histkeeper.index_statistics WHERE verdict = 'far off'"),
            "wide channel 40000");

  configure("", "", keeper);
  once();
  EXPECT_LT(channel_error(sql), 1.3);
  EXPECT_EQ(status("t").at("condition").text(), "fresh");
  EXPECT_THAT(output({"show", "app.t"}), ::testing::ContainsRegex("wide \\(channel\\) .* corrected"));

  // Another store knows the correction by the claims in the stats schema.
  sql.sql("ALTER TABLE t RENAME INDEX wide TO broad");
  once();
  must_run({kProgram, "uninstall", "--yes", "--state", dir.path("other.db"), keeper});
  EXPECT_GT(ratio(expected_rows(sql, "broad", "channel"), kRowsPerChannel), 4);
}

TEST_P(Indexes, ACorrectionIsTakenBackByARestoreAndByAnUninstallWhileItsIndexIsHidden) {
  Db& sql = server();
  create_wide(sql);
  configure("", "", set_up_keeper(sql));
  const std::string stored = db.kind() == "mysql"
                                 ? "SELECT stat_value < 10 FROM mysql.innodb_index_stats WHERE table_name = 't' AND "
                                   "index_name = 'wide' AND stat_name = 'n_diff_pfx01'"
                                 : "SELECT COUNT(*) > 0 FROM mysql.index_stats WHERE table_name = 't'";
  once();
  ASSERT_EQ(sql.number(stored), 1);
  EXPECT_THAT(output({"restore", "app.t", "--original"}), HasSubstr("restored the original cardinality of index wide"));
  once();
  EXPECT_GT(channel_error(sql), 4);
  EXPECT_EQ(status("t").at("condition").text(), "fresh");

  output({"unpin", "app.t"});
  once();
  ASSERT_EQ(sql.number(stored), 1);
  sql.sql(std::string("ALTER TABLE t ALTER INDEX wide ") + (db.kind() == "mysql" ? "INVISIBLE" : "IGNORED"));
  once();
  output({"uninstall", "--yes"});
  EXPECT_EQ(sql.number(stored), 0);
}

TEST_P(Indexes, WithoutTheRightsHistogramsGoOnAndTheAdviceMendsItForGood) {
  Db& sql = server();
  create_wide(sql);
  configure("", "", set_up_keeper(sql));
  sql.sql(db.kind() == "mysql" ? "REVOKE SELECT, UPDATE ON mysql.innodb_index_stats FROM keeper"
                               : "REVOKE SELECT, INSERT, DELETE ON mysql.index_stats FROM keeper");
  EXPECT_THAT(output({"check"}), HasSubstr("may not correct the statistics of indexes"));
  EXPECT_THAT(once(), HasSubstr("not corrected, as this account lacks a right (GRANT SELECT"));
  EXPECT_EQ(histograms("t"), "channel sku v");
  const Json advice = json({"advise"}).at("advice").items().at(0);
  EXPECT_THAT(advice.at("sql").text(), HasSubstr("STATS_SAMPLE_PAGES"));
  EXPECT_LT(ratio(advice.at("measured_error").as_number(), channel_error(sql)), 1.5);
  sql.client(output({"advise"}));
  EXPECT_LT(channel_error(sql), 3);
  once();
  EXPECT_EQ(status("t").at("condition").text(), "fresh");
}

TEST_P(Indexes, PartitionsPrefixesAndDescendingIndexesAreMeasuredAndCorrected) {
  Db& sql = server();
  sql.sql(fmt::format(
      "CREATE TABLE t (id INT PRIMARY KEY, batch INT, name VARCHAR(40), gone DATE, KEY by_batch (batch DESC), KEY "
      "by_name (name(5)), KEY by_gone (gone)) PARTITION BY HASH (id) PARTITIONS 16;\n"
      "INSERT INTO t SELECT i, i DIV 160, CONCAT('%_', LPAD(i DIV 320, 3, '0'), i), IF(i % 50 = 0, DATE '2020-01-01' + "
      "INTERVAL i DAY, NULL) FROM {};\nANALYZE TABLE t",
      sql.numbers(1, 60'000)));
  ASSERT_GT(ratio(expected_rows(sql, "by_batch", "batch"), 160), 4);
  configure("", "", set_up_keeper(sql));
  once();
  EXPECT_LT(ratio(expected_rows(sql, "by_batch", "batch"), 160), 1.5);
  EXPECT_LT(ratio(expected_rows(sql, "by_name", "name"), 320), 1.5);
  EXPECT_EQ(sql.text("SELECT GROUP_CONCAT(verdict ORDER BY index_name) FROM histkeeper.index_statistics"),
            "near,corrected,near,corrected");
  EXPECT_THAT(output({"advise"}), HasSubstr("index by_gone (gone): NULL counts as a key"));
}

TEST_P(Indexes, ARowCountThatSomeoneHasFixedIsReportedWhereItIsFarOff) {
  Db& sql = server();
  sql.create_orders(20'000);
  sql.sql("ALTER TABLE orders STATS_AUTO_RECALC = 0;\nANALYZE TABLE orders");
  sql.sql(db.kind() == "mysql" ? "UPDATE mysql.innodb_table_stats SET n_rows = 900000 WHERE table_name = 'orders'"
                               : "INSERT INTO mysql.table_stats VALUES ('app', 'orders', 900000)");
  ASSERT_TRUE(eventually([&] {
    sql.sql("FLUSH TABLES orders");
    return sql.explain("TRUE") == 900'000;
  }));
  configure("", "", sql.url());
  EXPECT_THAT(once(), HasSubstr("the optimizer takes the table to have 900,000 rows"));
  EXPECT_EQ(status().at("condition").text(), "stale");
  sql.client(output({"advise"}));
  once();
  EXPECT_EQ(status().at("condition").text(), "fresh");
}

TEST_P(Indexes, ACorrectionIsKeptBesideWritersReadersAndDdl) {
  Db& sql = server();
  create_wide(sql);
  configure(kEager, "", set_up_keeper(sql));
  const Daemon daemon(config);
  ASSERT_TRUE(eventually([&] { return channel_error(sql) < 1.3; })) << daemon.log();
  const std::jthread reader([client = sql.another()](const std::stop_token& stop) {
    while (!stop.stop_requested()) EXPECT_NO_THROW(client->sql("SELECT v, SLEEP(0.002) FROM t WHERE id = 5"));
  });
  for (const char* change :
       {"UPDATE t SET v = v + 1 WHERE id <= 10000", "ANALYZE TABLE t", "CREATE INDEX by_v ON t (v)"}) {
    const size_t earlier = refreshes("t").size();
    sql.sql(change);
    EXPECT_TRUE(eventually([&] {
      return (db.kind() == "mariadb" || refreshes("t").size() > earlier || change[0] == 'C') &&
             channel_error(sql) < 1.3;
    })) << change
        << daemon.log();
  }
  EXPECT_EQ(has(daemon.log(), "InnoDB is about to count anew"), db.kind() == "mysql") << daemon.log();
  EXPECT_THAT(daemon.log(), Not(HasSubstr("failed")));
}

TEST_P(Indexes, AListedReplicaRereadsTheCorrectionAndItsUndo) {
  Replication servers(db.kind());
  Db& replica = servers.add_replica();
  create_wide(servers.primary);
  replica.sql("SET GLOBAL read_only = 1");
  // A stored figure needs no guard, which this MariaDB lacks.
  if (db.kind() == "mariadb")
    servers.primary.sql(
        "INSERT INTO mysql.index_stats VALUES ('app', 't', 'wide', 1, 9), ('app', 't', 'wide', 2, 1);\nFLUSH TABLES t");
  ASSERT_TRUE(eventually([&] { return replica.count("TRUE", "t") == kRows && channel_error(replica) > 4; }));
  const auto write_config = [&](const std::string& mode) {
    dir.write(
        "config.yaml",
        fmt::format(
            "defaults: {{indexes: {}}}\npoll_interval: 200ms\nstate: state.db\nservers: {{primary: '{}', test: '{}'}}",
            mode, servers.primary.url(), replica.url()));
  };
  write_config("correct");
  {
    const Daemon daemon(config);
    EXPECT_TRUE(eventually([&] { return channel_error(replica) < 1.3; })) << daemon.log();
  }
  write_config("report");
  const Daemon daemon(config);
  EXPECT_TRUE(eventually([&] { return channel_error(replica) > 4; })) << daemon.log();
  EXPECT_TRUE(eventually([&] { return has(output({"status", "--server", "test"}), "index wide (channel)"); }));
}

class MySqlIndexes : public Statements {};
ON_SERVERS(MySqlIndexes, "mysql");

TEST_P(MySqlIndexes, NoClientWaitsForAFlushThatALongQueryKeepsOut) {
  Db& sql = server();
  create_wide(sql);
  sql.sql("CREATE INDEX by_hash ON t ((CONCAT('it''s ', v)))");
  const std::string keeper = set_up_keeper(sql);
  // On MySQL 8.0 the query would keep the histograms out too.
  configure("defaults: {indexes: off}\n", "", keeper);
  once();
  configure("", "", keeper);
  {
    const Report report(sql, "FROM t WHERE v = 1 LIMIT 1");
    EXPECT_THAT(once(), HasSubstr("not corrected, as the table is never free for a flush"));
    sql.sql("SET lock_wait_timeout = 1");
    EXPECT_EQ(sql.count("id = 1", "t"), 1);
  }
  output({"once", "--force"});
  EXPECT_LT(channel_error(sql), 1.3);
  EXPECT_LT(ratio(sql.number("SELECT rows_per_key FROM histkeeper.index_statistics WHERE index_name = 'by_hash'"),
                  kRows / 7.0),
            1.2);
}

TEST_P(MySqlIndexes, AdviceNamesWhatNoHistogramCanTell) {
  Db& sql = server();
  sql.sql(
      "CREATE TABLE t (id INT PRIMARY KEY, city INT, zip INT, other INT, url VARCHAR(99));\nINSERT INTO t SELECT i, i "
      "% 20, "
      "i % 20, i % 7, CONCAT(REPEAT('x', 50), i % 500) FROM " +
      sql.numbers(1, 20'000) +
      ";\nANALYZE TABLE t;\nANALYZE TABLE t UPDATE HISTOGRAM ON city, zip, other, url;\nSELECT COUNT(*) FROM t WHERE "
      "city = 1 AND zip = "
      "1 AND other = 1");
  configure("", "", sql.url());
  const Json advice = json({"advise"}).at("advice");
  ASSERT_EQ(advice.items().size(), 2);
  // The estimates are shares of InnoDB's row count, which is some percent off.
  for (const auto& [place, columns, error] : {std::tuple(0, "url", 500), {1, "city,zip", 20}}) {
    EXPECT_EQ(join(advice.items().at(place).at("columns").as_strings(), ","), columns);
    EXPECT_NEAR(advice.items().at(place).at("measured_error").as_number(), error, 0.1 * error);
  }
}

TEST_P(MySqlIndexes, ACloserLookIsSpentOnlyOnColumnsThatStatementsUse) {
  Db& sql = server();
  sql.sql("CREATE TABLE t (id INT PRIMARY KEY, used INT, idle INT);\nINSERT INTO t SELECT i, 1, 1 FROM " +
          sql.numbers(1, 100'000) + ";\nANALYZE TABLE t;\nSELECT COUNT(*) FROM t WHERE used = 1");
  configure("", "", sql.url());
  EXPECT_THAT(once(), HasSubstr("for a closer look at used, a scan"));
  EXPECT_EQ(histograms("t"), "used idle");
}

class MariaDbIndexes : public ServerTest {};
ON_SERVERS(MariaDbIndexes, "mariadb");

TEST_P(MariaDbIndexes, OldRowsOfIndexStatsAreRenewedWithoutTheGuardAndPutBack) {
  db.sql("CREATE TABLE t (id INT PRIMARY KEY, ord INT, KEY by_ord (ord));\nINSERT INTO t SELECT i, i DIV 10 FROM " +
         db.numbers(1, 20'000) + ";\nANALYZE TABLE t PERSISTENT FOR ALL;\nUPDATE t SET ord = id DIV 4");
  const std::string figures =
      "SELECT GROUP_CONCAT(index_name, avg_frequency) FROM mysql.index_stats WHERE db_name = 'app'";
  const std::string old = db.text(figures);
  configure("", "", set_up_keeper(db));
  once();
  EXPECT_EQ(expected_rows(db, "by_ord", "ord"), 4);
  output({"uninstall", "--yes"});
  EXPECT_EQ(db.text(figures), old);
}

}  // namespace histkeeper::test
