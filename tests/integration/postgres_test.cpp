// What is PostgreSQL's own: loading samples, its ANALYZE, derived statistics and advice.

#include "support/database.h"

namespace histkeeper::test {
namespace {

class Postgres : public ServerTest {
 protected:
  void create(const std::string& columns, const std::string& values, int64_t rows,
              const std::string& options = "WITH (autovacuum_enabled = off)") {
    db.write(fmt::format("CREATE TABLE t (id INT PRIMARY KEY, {}) {};\nINSERT INTO t SELECT i, {} FROM {}", columns,
                         options, values, db.numbers(1, rows)));
  }
  double planned_groups(const std::string& column) {
    return Json::parse(db.text("EXPLAIN (FORMAT JSON) SELECT FROM t GROUP BY " + column))
        .items()
        .at(0)
        .at("Plan")
        .at("Plan Rows")
        .as_number();
  }
  double error_in_rows(const std::string& where) { return ratio(db.explain(where, "t"), db.count(where, "t")); }
  double analyzes() {
    db.write("SELECT 1");  // waits for the counts
    return db.number("SELECT analyze_count FROM pg_stat_user_tables WHERE relname = 't'");
  }
  std::string stats(const std::string& field, const std::string& column) {
    return db.text(fmt::format("SELECT {} FROM pg_stats WHERE tablename = 't' AND attname = '{}'", field, column));
  }
};
ON_SERVERS(Postgres, "pg15", "pg18");

// Nine rows in ten hold one of 50 values, and each other row one of its own.
constexpr const char* kLongTail = "CASE WHEN i % 10 = 0 THEN 100 + i ELSE i % 53 END";

TEST_P(Postgres, NewExpressionIndexesAndStatisticsObjectsAreAnalyzed) {
  create("a INT, b INT, e TEXT", "i % 100, i % 100, 'U' || i % 4", 50'000);
  once();
  db.write("CREATE INDEX lowered ON t (lower(e))");
  once();
  EXPECT_LT(error_in_rows("lower(e) = 'u1'"), 1.3);
  db.write("CREATE STATISTICS ab ON a, b FROM t");
  once();
  EXPECT_LT(error_in_rows("a = 5 AND b = 5"), 1.5);
  db.write("ALTER TABLE t ALTER e TYPE TEXT COLLATE \"C\"");
  once();
  EXPECT_LT(error_in_rows("lower(e) = 'u1'"), 1.3);
  const double before = analyzes();
  once();
  EXPECT_EQ(analyzes(), before);
}

TEST_P(Postgres, WritesThatNoCounterShowsAreFoundBySizeOrAge) {
  create("v INT", "i % 10", 50'000);
  once();
  db.sql("SET track_counts = off;\nINSERT INTO t SELECT i, 77 FROM " + db.numbers(50'001, 100'000));
  once();
  EXPECT_LT(error_in_rows("v = 77"), 1.3);
  db.sql("DELETE FROM t WHERE v = 77");
  configure("defaults: {max_age: 1s}\n");
  EXPECT_TRUE(eventually([&] {
    once();
    return db.explain("v = 77", "t") < 1000;
  }));
}

TEST_P(Postgres, NoDriftIsFoundInValuesThatTheConversionMadeUp) {
  configure("defaults: {method: native, stale_after: {rows: 1000000}}\n");
  for (const int rows : {120, 188, 333, 700}) {
    SCOPED_TRACE(rows);
    db.sql("DROP TABLE IF EXISTS t");
    create("half INT, word TEXT, day DATE",
           "CASE WHEN i % 7 = 0 THEN 40 ELSE i / 2 END, md5(i::text), DATE '2024-01-01' + (i * i / 300)::int", rows);
    once();
    db.write("UPDATE t SET id = id");
    EXPECT_THAT(once(), HasSubstr("no drift"));
  }
}

TEST_P(Postgres, OnlyWhatHasDriftedIsAnalyzedAndChurnNothing) {
  configure("defaults: {method: native}\n");
  create("a INT, b INT", "i % 10, i % 7", 100'000);
  once();
  const std::string of_b = stats("most_common_freqs", "b");
  db.write("UPDATE t SET a = 99 WHERE id % 29 = 0");
  once();
  EXPECT_LT(error_in_rows("a = 99"), 1.3);
  EXPECT_EQ(stats("most_common_freqs", "b"), of_b);
  // Autovacuum still sees those changes.
  EXPECT_GT(db.number("SELECT n_mod_since_analyze FROM pg_stat_user_tables WHERE relname = 't'"), 3000);

  db.write("UPDATE t SET b = b WHERE id % 9 = 0;\nVACUUM t");
  const double before = analyzes();
  EXPECT_THAT(once(), HasSubstr("a sample shows no drift"));
  EXPECT_EQ(analyzes(), before);
}

TEST_P(Postgres, ExtensionTypesAreCheckedAndAudited) {
  db.sql("CREATE EXTENSION ltree SCHEMA app;\nCREATE EXTENSION citext SCHEMA app");
  create("path ltree, name citext",
         "('top.n' || i % 40)::ltree, CASE WHEN i % 2 = 0 THEN 'Ann' ELSE 'ANN' END || i % 3", 20'000);
  once();
  db.write("UPDATE t SET id = id WHERE id < 500");
  EXPECT_THAT(once(), HasSubstr("no drift"));
  const Json audit = json({"audit", "app.t", "--exact"});
  for (const Json& column : audit.at("columns").items())
    EXPECT_LT(column.at("worst_q_error").as_number(), 1.5) << column.dump();
  db.write("UPDATE t SET path = 'other' WHERE id % 20 = 0");
  once();
  EXPECT_LT(error_in_rows("path = 'other'"), 1.3);
}

TEST_P(Postgres, AdviceMendsTheEstimatesAndSparesIndependentColumns) {
  create("tail INT, zip INT, city INT, hot INT, x INT, y INT",
         fmt::format(
             "{}, i % 2003, i % 2003 / 20, CASE WHEN i % 3 > 0 THEN i % 307 ELSE 1000 + i % 9001 END, i % 41, i % 43",
             kLongTail),
         600'000);
  db.write("ANALYZE t");
  const Json advice = json({"advise"}).at("advice");
  const std::string columns = join(
      advice.items(), " ", [](const Json& each) { return "(" + join(each.at("columns").as_strings(), " ") + ")"; });
  EXPECT_EQ(columns, "(tail) (hot) (zip city)");
  EXPECT_GT(ratio(planned_groups("tail"), 60'053), 2);

  db.client(output({"advise", "app.t"}));
  EXPECT_LT(ratio(planned_groups("tail"), 60'053), 1.5);
  EXPECT_LT(error_in_rows("zip = 77 AND city = 3"), 1.5);
  for (const char* where : {"hot = 1", "hot = 150", "hot = 300"}) EXPECT_LT(error_in_rows(where), 1.5) << where;
  EXPECT_THAT(output({"advise"}), HasSubstr("Nothing to advise"));
}

class LoadingPostgres : public Postgres {};
ON_SERVERS(LoadingPostgres, "pg18");

TEST_P(LoadingPostgres, ASampleGivesAllThatThePlannerUses) {
  create(
      "tail INT, word TEXT, amount NUMERIC(9,2), down BIGINT, tags INT[]",
      fmt::format("{}, nullif(repeat('w', 20) || i % 500, repeat('w', 20) || 0), i % 9973 / 7.0, -i, ARRAY[i % 5, 9]",
                  kLongTail),
      300'000);
  EXPECT_THAT(once(), HasSubstr("TABLESAMPLE; ANALYZE for tags"));
  const auto figures = [&](const std::string& column) {
    return db
        .sql(fmt::format(
            "SELECT null_frac, avg_width, correlation FROM pg_stats WHERE tablename = 't' AND attname = '{}'", column))
        .at(0);
  };
  std::map<std::string, Record> ours;
  for (const char* column : {"id", "tail", "word", "amount", "down"}) ours[column] = figures(column);
  EXPECT_LT(ratio(planned_groups("tail"), 30'053), 1.5);
  EXPECT_LT(error_in_rows("TRUE"), 1.03);
  for (const char* where : {"tail = 7", "amount BETWEEN 100 AND 130", "down < -295000", "tags @> '{3}'"})
    EXPECT_LT(error_in_rows(where), 1.3) << where;

  db.write("ANALYZE t");
  for (const auto& [column, record] : ours) {
    EXPECT_NEAR(record.number(0), figures(column).number(0), 0.002) << column;
    EXPECT_NEAR(record.number(1), figures(column).number(1), 1) << column;
    EXPECT_NEAR(record.number(2), figures(column).number(2), 0.05) << column;
  }
  // Its result stays, but for the count of distinct values that it gets wrong.
  EXPECT_GT(ratio(planned_groups("tail"), 30'053), 2);
  const std::string theirs = stats("histogram_bounds", "down");
  EXPECT_THAT(once(), HasSubstr("replaced what histkeeper had loaded"));
  EXPECT_LT(ratio(planned_groups("tail"), 30'053), 1.5);
  EXPECT_EQ(stats("histogram_bounds", "down"), theirs);
}

TEST_P(LoadingPostgres, AppendsAndPurgesAreMergedAndPreparedStatementsPlanAnew) {
  create("v INT", "i % 10", 200'000);
  once();
  const auto client = db.another();
  client->sql("SET plan_cache_mode = force_generic_plan;\nPREPARE p AS SELECT * FROM t WHERE v = 77;\nEXECUTE p");
  db.write("INSERT INTO t SELECT i, 77 FROM " + db.numbers(200'001, 204'000) + ";\nDELETE FROM t WHERE id <= 4000");
  client->sql("EXECUTE p");
  EXPECT_THAT(once(), HasSubstr("merged with the kept sample"));
  EXPECT_LT(ratio(Json::parse(client->text("EXPLAIN (FORMAT JSON) EXECUTE p"))
                      .items()
                      .at(0)
                      .at("Plan")
                      .at("Plan Rows")
                      .as_number(),
                  4000),
            1.2);
  EXPECT_LT(error_in_rows("id < 8000"), 1.3);
  EXPECT_EQ(analyzes(), 0);
}

TEST_P(LoadingPostgres, PinnedStatisticsArePutBackAndAnUninstallLeavesTheServersOwn) {
  create("v INT, w INT", "i % 10, i % 10", 5000);
  once();
  output({"pin", "app.t.v"});
  const std::string pinned = stats("most_common_vals", "v");
  db.write("UPDATE t SET v = 77, w = 77;\nANALYZE t");
  once();
  EXPECT_EQ(stats("most_common_vals", "v") + stats("most_common_vals", "w"), pinned + "{77}");
  db.write("UPDATE t SET w = 88");
  once();
  EXPECT_EQ(stats("most_common_vals", "w"), "{88}");
  output({"uninstall", "--yes"});
  EXPECT_EQ(stats("most_common_vals", "v") + stats("most_common_vals", "w"), "{77}{77}");
}

class Queues : public ServerTest {};
ON_ALL_SERVERS(Queues);

TEST_P(Queues, KeepTheStatisticsOfTheirWorkingState) {
  db.create_orders(20'000);
  once();
  int64_t next = 20'001;
  for (const char* drain : {"DELETE FROM orders", "TRUNCATE orders"}) {
    db.write(drain);
    EXPECT_THAT(once(), HasSubstr("keeps the statistics of its working state")) << drain;
    db.append_orders(next, next + 19'999);
    next += 20'000;
    EXPECT_GT(db.explain("status = 'done'"), 5000) << drain;
    EXPECT_LT(db.q_error("status = 'open'"), 1.3) << drain;
    once();
  }
}

}  // namespace
}  // namespace histkeeper::test
