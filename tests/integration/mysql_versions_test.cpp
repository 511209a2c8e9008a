// What depends on MySQL's version: each trait of the table, and what histkeeper makes of it.

#include "collectors/mysql_common/mysql_versions.h"
#include "collectors/mysql_common/connection.h"
#include "support/column_types.h"
#include "support/statements.h"

namespace histkeeper::test {
namespace {

class MySqlVersions : public Statements {
 protected:
  const MySqlTraits& traits() { return mysql_versions().traits_of(parse_version(db.text("SELECT @@version"))); }
  std::string analyzed_columns() {
    return db.text(
        "SELECT COALESCE(GROUP_CONCAT(column_name ORDER BY column_name), '') FROM "
        "information_schema.column_statistics");
  }
  // Whether the server takes back the histogram that it has made of t.a.
  static bool loads_own_histogram(Db& server, const std::string& type, const std::string& value) {
    server.sql(fmt::format("DROP TABLE IF EXISTS t;\nCREATE TABLE t (a {});\nINSERT INTO t VALUES ({})", type, value));
    server.analyze("t", "a");
    const std::string own =
        server.connection().literal(server.text("SELECT histogram FROM information_schema.column_statistics"));
    server.sql("FLUSH TABLES t");
    std::string answer;
    error_of([&] { answer = server.text("ANALYZE TABLE t UPDATE HISTOGRAM ON a USING DATA " + own); });
    return has(answer, "|status|");
  }
  // Whether a reader gets through while a report, which began before the statement, goes on.
  bool spares_readers(const std::string& statement) {
    const Report report(db, "FROM t WHERE a > 0 LIMIT 1");
    db.sql("SET lock_wait_timeout = 1");
    error_of([&] { db.sql(statement); });
    return error_of([&] { db.count("TRUE", "t"); }) == "(no error)";
  }
  // t.status is rarely 'open', and only its histogram tells the optimizer so.
  std::string create_rare_status(const std::string& type) {
    db.sql(fmt::format(
        "CREATE TABLE shops (id INT PRIMARY KEY, region INT);\nINSERT INTO shops SELECT i, i % 30 FROM {};\n"
        "CREATE TABLE t (id INT PRIMARY KEY, region INT, status {}, KEY (region));\n"
        "INSERT INTO t SELECT i, i % 30, IF(i % 997 = 0, 'open', 'done') FROM {};\nANALYZE TABLE shops, t",
        db.numbers(1, 300), type, db.numbers(1, 12'000)));
    return "SELECT COUNT(*) FROM t JOIN shops s ON s.region = t.region WHERE t.status = 'open'";
  }
};
ON_SERVERS(MySqlVersions, "mysql");

TEST_P(MySqlVersions, EachTraitIsWhatTheServerDoes) {
  db.create_orders(10);
  EXPECT_THAT(cli({"check"}).out, Not(HasSubstr("untested")));
  EXPECT_EQ(error_of([&] { db.sql("SELECT expression FROM information_schema.statistics"); }) == "(no error)",
            traits().indexes_expressions);
  EXPECT_EQ(error_of([&] { db.sql("SELECT CAST(1 AS DOUBLE)"); }) == "(no error)", traits().casts_to_double);
  EXPECT_EQ(db.count("column_name = 'SUM_CPU_TIME'", "information_schema.columns") > 0, traits().counts_cpu_time);
  EXPECT_EQ(loads_own_histogram(db, "BIGINT", "4294967296"), traits().loads_large_numbers);
  EXPECT_EQ(loads_own_histogram(db, "INT", "1"), traits().loads_histograms);
  EXPECT_EQ(spares_readers("ANALYZE TABLE t"), traits().recounts_open_tables);
  EXPECT_EQ(spares_readers("ANALYZE TABLE t DROP HISTOGRAM ON a"), traits().changes_open_tables);

  db.sql("PREPARE p FROM 'SELECT a AS prepared FROM t';\nEXECUTE p");
  const bool has_digest =
      db.count("digest_text LIKE '%`prepared`%'", "performance_schema.events_statements_summary_by_digest") > 0;
  EXPECT_EQ(has_digest, traits().digests_prepared);
  EXPECT_EQ(has_digest, traits().may_digest_prepared);

  db.sql("ALTER TABLE orders MODIFY status VARCHAR(16) COLLATE utf8mb4_bin;\nUPDATE orders SET status = 'done'");
  db.analyze("orders", "status");
  EXPECT_EQ(db.q_error("status = 'done'") < 1.1, traits().converts_collations);

  for (const char* type : {"TEXT", "CHAR(192)"}) {
    OwnServer doomed("mysql");
    if (traits().loads_histograms && !traits().loads_large_objects) doomed.expect_death();
    // Whether a load kills the server depends on what its memory has held before, so it takes a few.
    bool survives = true;
    for (int i = 0; i < 40 && survives; ++i)
      survives = loads_own_histogram(doomed.db, type, fmt::format("'a'), (REPEAT('b', {})", i + 1));
    EXPECT_EQ(survives, traits().loads_large_objects) << type;
  }
}

TEST_P(MySqlVersions, AFileWithVeryLongValuesIsNotLoadedWhereThatWouldCrashTheServer) {
  db.sql("CREATE TABLE t (a VARCHAR(3000));\nINSERT INTO t VALUES ('a')");
  const std::string file = dir.write(
      "long.json", fmt::format(R"({{"buckets": [["base64:type254:{}", 1.0]], "data-type": "string", "null-values": 0.0,
        "collation-id": 255, "last-updated": "2024-01-01 00:00:00.000000", "sampling-rate": 1.0,
        "histogram-type": "singleton", "number-of-buckets-specified": 2}})",
                               to_base64(std::string(2000, 'x'))));
  const Outcome outcome = cli({"restore", "app.t.a", "--from", file});
  EXPECT_EQ(has(outcome.out + outcome.err, "crashes when it loads"),
            traits().loads_histograms && !traits().loads_large_objects)
      << outcome.out << outcome.err;
  EXPECT_EQ(db.count("TRUE", "t"), 1);
}

TEST_P(MySqlVersions, EveryTypeGoesThroughTrialRefreshRollbackAndUninstall) {
  std::vector<TypeCase> cases = mysql_types();
  cases.insert(cases.end(), borderline_mysql_types().begin(), borderline_mysql_types().end());
  create_typed_table(db, cases);
  Strings columns;
  Strings conditions;
  for (size_t c = 0; c < cases.size(); ++c) {
    if (cases[c].type == "JSON" || cases[c].type == "POINT") continue;
    columns.push_back(fmt::format("c{}", c));
    conditions.push_back(columns.back() + " IS NULL");
  }
  const std::string workload = dir.write("w.sql", "SELECT COUNT(*) FROM typed WHERE " + join(conditions, " OR "));
  configure("defaults: {columns: ['*']}\n", "", set_up_keeper(db));
  // A histogram that cannot be loaded is built anew. It equals the original only if the server has read every row both
  // times, and with its default memory it takes a random sample of a table this wide.
  db.sql("SET GLOBAL histogram_generation_max_mem_size = 2 << 30, SESSION histogram_generation_max_mem_size = 2 << 30");
  const auto histograms = [&] { return db.count("TRUE", "information_schema.column_statistics"); };
  for (const bool has_own : {false, true}) {
    SCOPED_TRACE(has_own ? "with the administrator's histograms" : "without histograms");
    if (has_own) db.sql("ANALYZE TABLE typed UPDATE HISTOGRAM ON " + join(columns, ", ") + " WITH 9 BUCKETS");
    const std::string original = db.histograms();
    // A server that loads nothing leaves a trial nothing to try where every column has a histogram.
    const Outcome trial = cli({"trial", "--workload", workload});
    EXPECT_EQ(trial.code, has_own && !db.takes_histograms() ? 1 : 0) << trial.err;
    EXPECT_EQ(db.histograms(), original) << "after the trial";
    output({"once", "--force"});
    EXPECT_EQ(histograms(), columns.size()) << output({"show", "app.typed"});
    EXPECT_NE(db.histograms(), original);
    output({"restore", "app.typed", "--original"});
    EXPECT_EQ(db.histograms(), original) << "after the rollback";
    output({"unpin", "app.typed"});
    output({"once", "--force"});
    output({"uninstall", "--yes"});
    EXPECT_EQ(db.histograms(), original) << "after the uninstall";
  }
}

TEST_P(MySqlVersions, AColumnThatCannotBeLoadedIsAnalyzedOnlyIfItIsUsedOrHasAHistogram) {
  db.sql(
      "CREATE TABLE t (id INT PRIMARY KEY, n INT, used TEXT, idle TEXT, had BLOB, used_ms BIGINT, idle_ms BIGINT);\n"
      "INSERT INTO t SELECT i, i % 5, i % 50, i % 50, i % 50, 17e11 + i, 17e11 + i FROM " +
      db.numbers(1, 2000) +
      ";\nANALYZE TABLE t;\nANALYZE TABLE t UPDATE HISTOGRAM ON had;\nUPDATE t SET had = id % 2;\n"
      "SELECT COUNT(*) FROM t WHERE n = 1 AND used = '7' AND used_ms > 5");
  configure(kEager, "", set_up_keeper(db));
  EXPECT_EQ(has(output({"check"}), "cannot be rolled back"), !traits().loads_large_numbers);
  const Daemon daemon(config);
  ASSERT_TRUE(settles("t"));
  EXPECT_EQ(analyzed_columns(), fmt::format("had,{}{}n,used,used_ms", traits().loads_large_objects ? "idle," : "",
                                            traits().loads_large_numbers ? "idle_ms," : ""));
  for (const char* where : {"used = '7'", "had = x'31'", "used_ms > 1700000001900"})
    EXPECT_LT(db.q_error(where, "t"), 1.2) << where;
  EXPECT_EQ(has(output({"show", "app.t"}), "cannot load a histogram of this column"), !traits().loads_large_numbers);

  db.sql("SELECT COUNT(*) FROM t WHERE idle = '7' AND idle_ms > 5");
  EXPECT_TRUE(eventually([&] { return analyzed_columns() == "had,idle,idle_ms,n,used,used_ms"; }))
      << analyzed_columns();
}

// An insert that splits a page waits for the server's ANALYZE, for a time that grows with the sample.
TEST_P(MySqlVersions, TheServersOwnAnalyzeTakesItsSmallestSampleWhileTheTableIsWritten) {
  if (traits().loads_large_numbers) GTEST_SKIP() << "THIS MYSQL LOADS THE COLUMN'S HISTOGRAM";
  db.sql("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, ms BIGINT);\nINSERT INTO t SELECT i, 17e11 + i % 5 FROM " +
         db.numbers(1, 30'000) + ";\nANALYZE TABLE t;\nCREATE TABLE neighbour (a INT)");
  configure("defaults: {columns: [ms]}\n", "tables: [app.t],", set_up_keeper(db));
  const auto sampling_rate_beside = [&](const std::string& write) {
    db.forget_statements();
    const std::jthread writer([write, client = db.another()](const std::stop_token& stop) {
      while (!stop.stop_requested()) client->sql(write + ";\nDO SLEEP(0.02)");
    });
    output({"once", "--force"});
    return db.published("ms", "t").at("sampling-rate").as_number();
  };
  EXPECT_EQ(sampling_rate_beside("INSERT INTO neighbour VALUES (1)"), 1);
  EXPECT_LT(sampling_rate_beside("INSERT INTO t (ms) VALUES (17e11)"), 0.8);
  EXPECT_LT(db.q_error("ms = 1700000000003", "t"), 1.3);
}

TEST_P(MySqlVersions, DiagnoseKeepsHistogramsThatCouldNotBeLoadedBack) {
  create_shops(db);
  db.sql(
      "ALTER TABLE shops MODIFY a BIGINT, MODIFY b BIGINT, MODIFY c BIGINT;\n"
      "UPDATE shops SET a = a + 5000000000, b = b + 5000000000, c = c + 5000000000;\nANALYZE TABLE shops");
  db.analyze("shops", "a, b, c");
  const std::string stamped = "SELECT histogram FROM information_schema.column_statistics ORDER BY column_name";
  const std::string before = traits().loads_large_numbers ? db.histograms() : db.text(stamped);
  output({"diagnose", "--query", replace_all(kJoin, "< 12", "< 5000000012")});
  EXPECT_EQ(traits().loads_large_numbers ? db.histograms() : db.text(stamped), before);
}

TEST_P(MySqlVersions, DiagnoseProvesAndAppliesAHistogramOfText) {
  const std::string query = create_rare_status("TEXT");
  configure("", "", set_up_keeper(db));
  const double before = db.rows_read(query);
  EXPECT_THAT(output({"diagnose", "--query", query}),
              ::testing::ContainsRegex("PROVEN [^\n]* histogram of app.t.status"));
  EXPECT_EQ(db.histograms(), "");
  output({"diagnose", "--query", query, "--apply"});
  EXPECT_LT(db.rows_read(query), before / 5);
}

TEST_P(MySqlVersions, TheGuardRemovesAHistogramThatCouldNotBeLoaded) {
  create_shops(db);
  db.sql(
      "ALTER TABLE shops MODIFY a BIGINT, MODIFY b BIGINT, MODIFY c BIGINT;\n"
      "UPDATE shops SET a = a + 5000000000, b = b + 5000000000, c = c + 5000000000;\nANALYZE TABLE shops");
  const std::string query = replace_all(kJoin, "< 12", "< 5000000012");
  double before = 0;
  for (int i = 0; i < 10; ++i) before = db.rows_read(query);
  configure("defaults: {columns: used}\n", "", set_up_keeper(db));
  once();
  const Daemon daemon(config);
  ASSERT_TRUE(eventually([&] {
    db.sql(query);
    return effect_on("week") == "rolled_back";
  })) << daemon.log();
  EXPECT_LE(db.rows_read(query), 1.5 * before);
}

TEST_P(MySqlVersions, CommandsPlanWithTheCollationOfTheApplication) {
  const std::string query = create_rare_status("VARCHAR(9) COLLATE utf8mb4_unicode_ci");
  configure("", "", set_up_keeper(db));
  const auto is_cured = [&](const std::string& script) {
    return has(output({"diagnose", "--query", script}), "Cure: a new histogram of app.t.status");
  };
  const auto audited_error = [&] {
    const Json audit = json({"audit", "app.t", "--exact"});
    const std::vector<Json>& columns = audit.at("columns").items();
    return std::ranges::find(columns, "status", [](const Json& column) { return column.at("column").text(); })
        ->at("worst_q_error")
        .as_number();
  };
  const bool minds = !traits().converts_collations;
  // This test's own connection stands for the application.
  db.sql("SET NAMES utf8mb4 COLLATE utf8mb4_general_ci");
  with_statistics.reset();
  EXPECT_EQ(has(output({"check"}), "use utf8mb4_general_ci, and so get no use of the histograms of app.t.status"),
            minds);
  EXPECT_EQ(is_cured(query), !minds);
  EXPECT_TRUE(is_cured("SET NAMES utf8mb4 COLLATE utf8mb4_unicode_ci; " + query));
  db.sql("SET NAMES utf8mb4 COLLATE utf8mb4_unicode_ci");
  EXPECT_THAT(output({"check"}), Not(HasSubstr("collation")));
  EXPECT_TRUE(is_cured(query));

  once();
  EXPECT_LT(audited_error(), 1.3);
  db.sql("SET NAMES utf8mb4 COLLATE utf8mb4_general_ci");
  EXPECT_EQ(audited_error() > 5, minds);
}

TEST_P(MySqlVersions, ItsOwnTableLocksAreNotTakenForADump) {
  const auto creations = [&] {
    const auto count = [&] {
      return std::stoi(split(db.text("SHOW GLOBAL STATUS LIKE 'Com_create_table'"), '|').at(1));
    };
    const int before = count();
    output({"once", "--force"});
    return count() - before;
  };
  db.create_orders(100);
  output({"once"});
  const int with_one_table = creations();
  for (const char* table : {"second", "third", "fourth"})
    db.sql(fmt::format("CREATE TABLE `{0}` LIKE orders;\nINSERT INTO `{0}` SELECT * FROM orders", table));
  EXPECT_EQ(creations(), with_one_table);
}

TEST_P(MySqlVersions, AWideTableGetsAFewAnalyzesOfAllRowsInPlaceOfALoadForEachColumn) {
  if (!db.takes_histograms()) GTEST_SKIP() << "this version loads no histograms";
  Strings columns;
  for (int i = 1; i <= 130; ++i)
    columns.push_back(fmt::format("{} AS c{}", i % 2 == 0 ? "i % 20" : "CONCAT('v', i % 20)", i));
  db.sql(fmt::format("CREATE TABLE wide (id INT PRIMARY KEY) SELECT i AS id, {} FROM {};\nANALYZE TABLE wide",
                     join(columns, ", "), db.numbers(1, 1000)));
  const auto analyzes = [&] { return split(db.text("SHOW GLOBAL STATUS LIKE 'Com_analyze'"), '|').at(1); };
  const int before = std::stoi(analyzes());
  EXPECT_THAT(output({"once"}), HasSubstr("the server's own ANALYZE for 130 columns"));
  EXPECT_LT(std::stoi(analyzes()) - before, 10);
  EXPECT_EQ(
      db.text("SELECT COUNT(*), MIN(histogram->>'$.\"sampling-rate\"') FROM information_schema.column_statistics"),
      "130|1.0");
  output({"uninstall", "--yes"});
  EXPECT_EQ(analyzed_columns(), "");
}

}  // namespace
}  // namespace histkeeper::test
