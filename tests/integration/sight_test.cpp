// What the guard sees of real servers, and what it says of the rest.

#include "support/statements.h"

namespace histkeeper::test {
namespace {

constexpr const char* kUsed = "defaults: {columns: used, min_interval: 0}\n";

class Sighted : public Statements {};
ON_ALL_SERVERS(Sighted);

TEST_P(Sighted, TheShareAndEachColumnsStatementAreShown) {
  Db& sql = server();
  sql.sql(
      "CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT, c INT, duplicate INT, e INT);\nINSERT INTO t SELECT i, i % 9, "
      "i % 8, i % 7, i % 2, i % 5 FROM " +
      sql.numbers(1, 2000));
  sql.sql(
      "SELECT DISTINCT a FROM t;\nSELECT id FROM t WHERE duplicate = 0 AND b = 1;\nCREATE TEMPORARY TABLE report AS "
      "SELECT id FROM t WHERE c = 1");
  const int port = free_port();
  configure(fmt::format("{}listen: 127.0.0.1:{}\n", kUsed, port), "", set_up_keeper(sql));
  const Daemon daemon(config);
  ASSERT_TRUE(settles("t"));
  EXPECT_EQ(histograms("t"), "a b c duplicate") << output({"show", "app.t"});
  for (const char* command : {"check", "status"})
    EXPECT_THAT(output({command}), HasSubstr("100% of the statement time is guarded"));
  EXPECT_THAT(output({"status", "--check"}), HasSubstr("guarded=100%"));
  EXPECT_THAT(http_get(port, "/metrics"), HasSubstr(R"(histkeeper_guarded_statement_time_ratio{server="test"} 1)"));
  EXPECT_THAT(output({"show", "app.t"}),
              ::testing::ContainsRegex("c is used: statement [-0-9a-f]+ filters on it: CREATE TEMPORARY"));

  sql.sql("CREATE VIEW flagged AS SELECT id FROM t WHERE e = 1;\nSELECT COUNT(*) FROM flagged");
  EXPECT_TRUE(eventually([&] {
    sql.sql("SELECT COUNT(*) FROM flagged");
    return has(histograms("t"), " e");
  }));
}

class SightedMySqlAndMariaDb : public Statements {};
ON_SERVERS(SightedMySqlAndMariaDb, "mysql", "mariadb");

TEST_P(SightedMySqlAndMariaDb, ACutDigestNamesItsSetting) {
  Db& sql = server();
  sql.create_orders(2000);
  std::string list;
  for (int i = 0; i < 40; ++i) list += fmt::format("`Order`.`id` AS `Order.Customer.attribute_{}`, ", i);
  sql.sql("SELECT " + list + "1 FROM orders AS `Order` WHERE status = 'open'");
  configure(kUsed, "", sql.url());
  once();
  for (const char* command : {"check", "status"}) EXPECT_THAT(output({command}), HasSubstr("raise max_digest_length"));
  EXPECT_LT(json({"status"}).at("servers").items().at(0).at("guarded_share").as_number(), 1);
  EXPECT_THAT(output({"show", "app.orders.status"}), HasSubstr("may use it, as its text is cut off"));
}

TEST_P(SightedMySqlAndMariaDb, PreparedStatementsWithoutADigestCountWhileOpenAndAreMissedWhenClosed) {
  Db& sql = server();
  if (sql.kind() == "mysql" && !sql.is_mysql_before(90700)) GTEST_SKIP() << "MYSQL 9.7 DIGESTS PREPARED STATEMENTS";
  sql.create_orders(5000);
  const std::string url = sql.url();
  configure("", "", url);
  once();
  sql.sql(
      "SELECT id FROM orders WHERE customer = 1;\nPREPARE p FROM 'SELECT COUNT(*) FROM orders WHERE status = ?';\nSET "
      "@s = 'open';\nEXECUTE p USING @s");
  sql.sql(
      "PREPARE brief FROM 'SELECT COUNT(*) FROM orders WHERE amount > 5';\nEXECUTE brief;\nDEALLOCATE PREPARE brief");
  configure(kUsed, "", url);
  once();
  EXPECT_EQ(histograms("orders"), "customer status amount created_at");
  EXPECT_THAT(output({"show", "app.orders.status"}),
              HasSubstr("filters on it: SELECT COUNT(*) FROM orders WHERE status = ?"));
  EXPECT_THAT(output({"check"}), HasSubstr("goes to prepared statements that were closed"));

  sql.sql("TRUNCATE performance_schema.events_statements_summary_global_by_event_name");
  output({"once", "--force"});
  EXPECT_EQ(histograms("orders"), "customer status");
}

TEST_P(SightedMySqlAndMariaDb, HistkeepersOwnCallsAreNotMissedAfterTheDigestsAreTruncated) {
  Db& sql = server();
  sql.create_orders(5000);
  configure(kUsed, "", sql.url());
  sql.sql(
      "PREPARE histkeeper_query FROM 'SELECT COUNT(*) FROM orders a JOIN orders b USING (customer)';\nEXECUTE "
      "histkeeper_query");
  sql.sql("TRUNCATE performance_schema.events_statements_summary_by_digest");
  sql.sql("SELECT id FROM orders WHERE customer = 1");
  once();
  EXPECT_EQ(histograms("orders"), "customer");
  EXPECT_THAT(output({"check"}), Not(HasSubstr("prepared statements that were closed")));
}

class SightedPostgres : public Statements {};
ON_SERVERS(SightedPostgres, "pg15", "pg18");

TEST_P(SightedPostgres, TablesThatShareAQueryIdAreAllUsed) {
  Db& sql = server();
  for (const char* table : {"offers", "outlets"})
    sql.sql(fmt::format(
        "CREATE TABLE {0} AS SELECT i % 100 AS of_{0} FROM {1};\nSELECT COUNT(*) FROM {0} o WHERE o.of_{0} = 1", table,
        sql.numbers(1, 2000)));
  sql.write("SELECT 1");
  configure(kUsed, "", sql.url());
  once();
  EXPECT_EQ(histograms("offers") + " " + histograms("outlets"), "of_offers of_outlets");
}

TEST_P(SightedPostgres, AnAliasMakesNoOtherColumnUsed) {
  Db& sql = server();
  for (const char* table : {"offers", "outlets", "visits"})
    sql.sql(fmt::format("CREATE TABLE {} AS SELECT i % 100 AS a, i % 7 AS b FROM {}", table, sql.numbers(1, 2000)));
  sql.sql("CREATE TABLE owners AS SELECT a::text, b FROM offers");
  sql.sql("SELECT pg_stat_statements_reset()");
  sql.write("SELECT COUNT(*) FROM offers o WHERE o.a = 1");
  configure(kUsed, "", sql.url());
  once();
  EXPECT_EQ(histograms("offers"), "a");
  EXPECT_EQ(histograms("outlets"), sql.major() < 18 ? "" : "a");
  EXPECT_EQ(histograms("visits") + histograms("owners"), "");
}

TEST_P(SightedPostgres, WithoutQueryIdsTheGuardIsBlind) {
  Db& sql = server();
  if (sql.major() < 14) return;
  sql.create_orders(2000);
  sql.sql("ALTER DATABASE app SET compute_query_id = off");
  configure(kUsed, "", sql.url());
  const std::string said = cli({"once"}).out + cli({"check"}).out;
  sql.sql("ALTER DATABASE app RESET compute_query_id");
  EXPECT_THAT(said, ::testing::AllOf(HasSubstr("the guard is blind"), HasSubstr("compute_query_id is off")));
  EXPECT_THAT(histograms("orders"), HasSubstr("status"));
}

}  // namespace
}  // namespace histkeeper::test
