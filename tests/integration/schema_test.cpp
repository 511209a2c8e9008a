// The stats schema, the extension and the hub.
#include <filesystem>

#include "support/database.h"

namespace histkeeper::test {

class Schema : public ServerTest {};
ON_ALL_SERVERS(Schema);

TEST_P(Schema, BucketsAndVersionsAreQueryable) {
  db.create_orders(10'000);
  once();
  for (const Record& bucket : db.sql("SELECT lower_bound, upper_bound, frequency, estimated_rows, distinct_values, "
                                     "rows_per_value FROM histkeeper.buckets"
                                     " WHERE column_name = 'status'")) {
    const double rows = db.count("status = '" + bucket.text(0) + "'");
    EXPECT_EQ(bucket.text(1), bucket.text(0));
    EXPECT_NEAR(bucket.number(2), rows / 10'000, 1e-6);
    EXPECT_NEAR(bucket.number(3), rows, 0.01);
    EXPECT_NEAR(bucket.number(5) * bucket.number(4), rows, 0.01);
  }
  const Record amounts = db.sql(
                               "SELECT SUM(estimated_rows), MAX(cumulative_frequency), SUM(distinct_values), COUNT(*) "
                               "FROM histkeeper.buckets WHERE column_name = 'amount'")
                             .at(0);
  EXPECT_NEAR(amounts.number(0), db.count("amount IS NOT NULL"), 0.01);
  EXPECT_NEAR(amounts.number(1), 0.9, 0.02);
  EXPECT_LT(ratio(amounts.number(2), db.number("SELECT COUNT(DISTINCT amount) FROM orders")), 1.05);
  EXPECT_GT(amounts.number(3), 100);

  // The guard would keep the version that the queries above have run with.
  configure("history: {versions: 2}\ndefaults: {guard: off}\n");
  for (int round = 0; round < 2; ++round) output({"once", "--force"});
  EXPECT_EQ(
      db.text("SELECT version FROM histkeeper.histogram_versions WHERE column_name = 'status' ORDER BY is_current"),
      "2\n3");
}

TEST_P(Schema, ForgetsDroppedTablesAndColumnsAndHidesPrivateOnes) {
  db.create_orders(2000);
  db.create_orders(10, "doomed");
  once();
  db.append_orders(2001, 2100, "hush");
  once();
  ASSERT_THAT(db.text("SELECT reason FROM histkeeper.refresh_history") + db.published("status").dump(),
              HasSubstr("hush"));
  db.write("DROP TABLE doomed;\nALTER TABLE orders DROP amount");
  configure("defaults: {private_columns: [status, created_at]}\n");
  once();
  EXPECT_EQ(
      db.text("SELECT DISTINCT table_name, column_name FROM histkeeper.histogram_versions WHERE column_name <> 'id'"),
      "orders|customer");
  for (const char* table : {"tables", "columns", "versions", "refreshes"}) {
    EXPECT_THAT(db.text(fmt::format("SELECT * FROM histkeeper.published_{}", table)),
                Not(::testing::ContainsRegex("hush|doomed|amount")))
        << table;
  }
  EXPECT_LT(db.q_error("status = 'hush'"), 1.05);
}

TEST_P(Schema, AReaderSeesNothingWithoutAGrant) {
  db.create_orders(2000);
  once();
  db.sql(db.pick(
      "CREATE USER reader IDENTIFIED BY 'r';\nGRANT SELECT ON app.* TO reader;\nGRANT SELECT ON app.orders TO reader",
      "CREATE USER reader PASSWORD 'r'"));
  const auto reader = db.another({"reader", "r"});
  const auto visible = [&](const std::string& view) {
    return static_cast<int64_t>(reader->count("1 = 1", "histkeeper." + view));
  };
  EXPECT_THAT(error_of([&] { visible("column_statistics"); }), HasSubstr("denied"));
  if (!db.is_postgres()) {
    db.sql("GRANT SELECT ON histkeeper.buckets TO reader");
    EXPECT_GT(visible("buckets"), 0);
    return;
  }
  db.sql("GRANT USAGE ON SCHEMA histkeeper TO reader;\nGRANT SELECT ON ALL TABLES IN SCHEMA histkeeper TO reader");
  const auto sees = [&] {
    return join(Strings{"column_statistics", "histogram_versions", "buckets", "table_status", "refresh_history",
                        "published_versions"},
                " ", [&](const std::string& view) { return std::to_string(visible(view)); });
  };
  EXPECT_EQ(sees(), "0 0 0 0 0 0");
  db.sql("GRANT SELECT (status) ON orders TO reader");
  EXPECT_EQ(sees(), "1 1 4 0 0 0");
  db.sql("GRANT SELECT ON orders TO reader");
  EXPECT_THAT(sees(), ::testing::MatchesRegex("5 5 [0-9]+ 1 1 0"));
  db.sql("ALTER TABLE orders ENABLE ROW LEVEL SECURITY");
  EXPECT_EQ(sees(), "0 0 0 0 0 0");
}

TEST_P(Schema, ManyEntriesCanCreateItAtOnce) {
  std::string servers;
  for (int i = 0; i < 20; ++i) {
    db.create_orders(0, fmt::format("t{}", i));
    servers += fmt::format("  e{0}: {{url: '{1}', tables: [app.t{0}]}}\n", i, db.url());
  }
  dir.write("config.yaml", "state: state.db\nservers:\n" + servers);
  once();
  EXPECT_EQ(db.count("1 = 1", "histkeeper.table_status"), 20);
}

TEST_P(Schema, OfTheFirstFormatIsMigratedWithItsRows) {
  db.create_first_stats_schema();
  db.sql(
      "INSERT INTO histkeeper.published_alerts VALUES ('g', 'i', 'd', false, 'other', NULL, NULL, 'stale', 'kept', "
      "now(), NULL)");
  db.create_orders(500);
  once();
  EXPECT_EQ(db.text("SELECT version FROM histkeeper.schema_version"), "3");
  EXPECT_EQ(db.count("FALSE", "histkeeper.index_statistics"), 0);
  EXPECT_EQ(db.text("SELECT message FROM histkeeper.alerts WHERE server_name = 'other'"), "kept");
  EXPECT_EQ(db.count("TRUE", "histkeeper.statement_impact"), 0);
  EXPECT_EQ(db.published("status").at("buckets").items().size(), 4);
}

TEST_P(Schema, ANewerOneIsLeftAlone) {
  configure("stats_schema: other\n");
  db.create_orders(100);
  once();
  db.sql("CREATE OR REPLACE VIEW other.schema_version AS SELECT 99 AS version");
  EXPECT_THAT(cli({"once", "--force"}).err, HasSubstr("from a newer histkeeper"));
  EXPECT_EQ(db.count("1 = 1", "other.refresh_history"), 1);
}

class PostgresSchema : public ServerTest {};
ON_SERVERS(PostgresSchema, "pg15", "pg18");

TEST_P(PostgresSchema, AnotherEntrysMigrationIsWaitedFor) {
  db.create_orders(100);
  once();
  const auto migration = db.another();
  migration->sql(
      "BEGIN;\nSELECT pg_advisory_xact_lock(hashtext('histkeeper schema'));\nLOCK TABLE histkeeper.schema_version");
  Process pass({kProgram, "once", "-c", config});
  EXPECT_TRUE(eventually([&] { return db.count("locktype = 'advisory' AND NOT granted", "pg_locks") == 1; }));
  migration->sql("COMMIT");
  EXPECT_EQ(pass.wait().code, 0);
}

TEST_P(PostgresSchema, EstimatesOneComparisonInSql) {
  db.create_orders(20'000);
  once();
  for (const auto& [column, op, value] : {std::tuple("status", "=", "open"),
                                          {"status", "<>", "done"},
                                          {"status", ">", "lost"},
                                          {"customer", "<=", "50"},
                                          {"amount", ">=", "123.45"},
                                          {"created_at", "<", "2024-01-03"},
                                          {"amount", "IS NULL", ""}}) {
    const bool null_test = has(op, "NULL");
    const double estimated = db.number(fmt::format("SELECT histkeeper.estimate('app', 'orders', '{}', '{}'{})", column,
                                                   op, null_test ? "" : fmt::format(", '{}'", value)));
    EXPECT_LT(
        ratio(estimated, db.count(fmt::format("{} {} {}", column, op, null_test ? "" : fmt::format("'{}'", value)))),
        1.03)
        << column << op;
  }
  EXPECT_EQ(db.text("SELECT histkeeper.estimate('app', 'orders', 'none', '=', '1')"), "NULL");
  EXPECT_THAT(error_of([&] { db.sql("SELECT histkeeper.estimate('app', 'orders', 'status', '; --', '')"); }),
              HasSubstr("unknown operator"));
}

class Extension : public ServerTest {};
ON_SERVERS(Extension, "pg15", "pg18");

TEST_P(Extension, IsInstalledByCMakeAndSurvivesDumpAndRestore) {
  const ExtensionFiles files(db);
  db.sql("CREATE EXTENSION histkeeper");
  db.create_orders(2000);
  once();
  const std::string content = "SELECT * FROM histkeeper.histogram_versions ORDER BY column_name";
  EXPECT_EQ(db.sql(content).size(), 5);
  if (db.major() > 15) return;  // its package has no pg_dump

  db.sql("CREATE DATABASE test_restored");
  Db restored(db.kind(), 0, "test_restored");
  const std::string dump = must_run({"pg_dump", db.url()});
  EXPECT_THAT(dump,
              ::testing::AllOf(HasSubstr("CREATE EXTENSION IF NOT EXISTS histkeeper"), Not(HasSubstr("CREATE VIEW"))));
  must_run({"psql", "-Xq", "-v", "ON_ERROR_STOP=1", restored.url()}, {}, dump);
  EXPECT_EQ(restored.text(content), db.text(content));
}

class HubOfTwo : public ServerTest {};
ON_SERVERS(HubOfTwo, "mysql");

TEST_P(HubOfTwo, DaemonsShareItAndItCatchesUp) {
  OwnServer hub("pg18");
  const std::string settings = fmt::format("{}hub: '{}'\n", kEager, hub.db.url());
  db.create_orders(2000);
  configure(settings);
  hub.db.sql("CREATE DATABASE second");
  Db second("pg18", hub.db.port(), "second");
  second.sql("CREATE SCHEMA app");
  second.create_orders(100);
  const Daemon daemon(config);
  const Daemon other(dir.write(
      "other.yaml",
      fmt::format("{}poll_interval: 200ms\nstate: other.db\nservers: {{second: '{}'}}", settings, second.url())));
  const auto fleet = [&] {
    return hub.db.text(
        "SELECT server_name, count(*) FROM histkeeper.buckets WHERE column_name = 'status' GROUP BY 1 ORDER BY 1");
  };
  EXPECT_TRUE(eventually([&] { return fleet() == "second|4\ntest|4"; }));

  hub.control("stop");
  db.append_orders(2001, 3000, "meanwhile");
  ASSERT_TRUE(
      eventually([&] { return has(db.published("status").dump(), "meanwhile") && has(output({"status"}), "hub: "); }));
  hub.control("up");
  EXPECT_TRUE(eventually([&] { return fleet() == "second|4\ntest|5"; }));
  EXPECT_NEAR(hub.db.number("SELECT histkeeper.estimate('app', 'orders', 'status', '=', 'meanwhile', 'test')"), 1000,
              0.01);

  hub.db.sql(
      "CREATE ROLE reader;\nGRANT USAGE ON SCHEMA histkeeper TO reader;\nGRANT SELECT ON histkeeper.buckets TO "
      "reader;\nSET ROLE reader");
  EXPECT_EQ(fleet(), "");
  hub.db.sql("RESET ROLE;\nGRANT SELECT ON histkeeper.fleet_access TO reader;\nSET ROLE reader");
  EXPECT_EQ(fleet(), "second|4\ntest|5");
}

}  // namespace histkeeper::test
