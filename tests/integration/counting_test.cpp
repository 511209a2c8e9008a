// Counts of rows and changes, on servers whose counters mislead.

#include "support/database.h"
#include "support/slow_link.h"

namespace histkeeper::test {

class CountedRows : public ServerTest {};
ON_SERVERS(CountedRows, "mysql", "mariadb");

TEST_P(CountedRows, APollThatStallsIsNoRestart) {
  db.create_orders(5000);
  SlowLink link(db.port(), "Uptime");
  configure("", "",
            replace_all(db.url(), std::to_string(db.port()), std::to_string(link.port())) + "?ssl-mode=DISABLED");
  once();
  db.append_orders(5001, 5007);
  link.delay_answers(4s);
  once();
  EXPECT_GT(link.delayed(), 0);
  EXPECT_EQ(status().at("changed_rows").as_number(), 7);
  EXPECT_EQ(refreshes().size(), 1);
}

class CountedOnMariaDb : public ServerTest {};
ON_SERVERS(CountedOnMariaDb, "mariadb");

TEST_P(CountedOnMariaDb, AStoredRowCountFollowsATableWhoseSharesStay) {
  db.sql("CREATE TABLE t (id INT PRIMARY KEY, v INT);\nINSERT INTO t SELECT i, i % 4 FROM " + db.numbers(1, 2000) +
         ";\nANALYZE TABLE t PERSISTENT FOR ALL");
  configure("defaults: {columns: [v]}\n");
  output({"once", "--force"});
  db.sql("INSERT INTO t SELECT i, i % 4 FROM " + db.numbers(2001, 20'000));
  once();
  EXPECT_EQ(refreshes("t").at(0).at("outcome").text(), "verified");
  EXPECT_EQ(db.explain("1 = 1", "t"), 20'000);
}

TEST_P(CountedOnMariaDb, WritesToUnwatchedSchemasAreNotCharged) {
  db.create_orders(20'000);
  db.sql("CREATE DATABASE other");
  db.create_orders(0, "other.orders");
  once();
  db.append_orders(20'001, 20'005);
  db.append_orders(1, 50'000, "", "other.orders");
  once();
  EXPECT_EQ(refreshes().size(), 1) << refreshes().at(0).dump();
  EXPECT_LT(status().at("changed_rows").as_number(), 2100) << "a restart of its own counter proves a tenth at most";
}

// DDL starts a table's counter anew, so a batch that recurs brings it to the same reading.
TEST_P(CountedOnMariaDb, ABatchThatRecursAfterDdlIsCounted) {
  db.create_orders(15'000);
  db.sql("ANALYZE TABLE orders");
  once();
  configure("defaults: {refresh: false}\n");
  for (const std::string change : {"ADD extra INT", "DROP extra", "ADD extra INT"}) {
    const double before = status().at("changed_rows").as_number();
    db.sql("ALTER TABLE orders " + change + ";\nUPDATE orders SET customer = customer + 1 WHERE id <= 1000");
    // As when all of this falls into one second.
    db.sql(
        "UPDATE mysql.innodb_table_stats SET n_rows = 15000, last_update = '2026-01-01' WHERE table_name = 'orders'");
    once();
    once();
    EXPECT_GE(status().at("changed_rows").as_number() - before, 1000) << change;
  }
}

TEST_P(CountedOnMariaDb, APerformanceSchemaThatCountsNothingIsNotTrusted) {
  OwnServer server("mariadb", "--performance-schema=ON");
  server.db.create_orders(20'000);
  server.db.sql(
      "UPDATE performance_schema.setup_instruments SET enabled = 'NO' WHERE name = 'wait/io/table/sql/handler'");
  configure("", "", server.db.url());
  once();
  server.db.append_orders(20'001, 50'000, "new");
  once();
  EXPECT_LT(server.db.q_error("status = 'new'"), 1.1);
}

class CountedOnPostgres : public ServerTest {};
ON_SERVERS(CountedOnPostgres, "pg15", "pg18");

TEST_P(CountedOnPostgres, AResetOfTheStatisticsShrinksNoTable) {
  db.create_orders(20'000);
  db.write("ANALYZE orders");
  db.write("SELECT pg_stat_reset()");
  db.append_orders(20'001, 20'005);
  configure("defaults: {refresh: false}\n");
  once();
  EXPECT_NEAR(status().at("rows").as_number(), 20'005, 5);
}

TEST_P(CountedOnPostgres, OurAnalyzeOfAParentIsNobodyElsesOnItsPartitions) {
  configure("defaults: {method: native}\n");
  db.write(
      "CREATE TABLE a (v INT) PARTITION BY RANGE (v);\nCREATE TABLE b PARTITION OF a DEFAULT WITH (autovacuum_enabled "
      "= off);\nINSERT INTO a SELECT i FROM " +
      db.numbers(1, 1000));
  once();
  EXPECT_THAT(output({"history", "app.b"}), ::testing::AllOf(HasSubstr("native"), Not(HasSubstr("found"))));
}

}  // namespace histkeeper::test
