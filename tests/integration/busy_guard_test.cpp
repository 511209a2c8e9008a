// The guard beside clients whose slow calls keep their tables in use.

#include "support/statements.h"

namespace histkeeper::test {
namespace {

class BusyGuard : public Statements {
 protected:
  // Has the histograms of the shops slow kJoin down.
  void regress(const std::string& url, const std::string& policy = "") {
    create_shops(server());
    for (int i = 0; i < 10; ++i) rows_before = server().rows_read(kJoin);
    configure("defaults: {" + policy + "}\n", "", url.empty() ? set_up_keeper(server()) : url);
    once();
  }
  bool comes_to(const std::string& effect) {
    return eventually([&] {
      server().sql(kJoin);
      return effect_on("week") == effect;
    });
  }
  std::string remedy() const {
    const Json all = impacts();
    return std::ranges::find(all.items(), "blocked", [](const Json& impact) { return impact.at("effect").text(); })
        ->at("remedy")
        .text();
  }
  bool is_mended() { return server().rows_read(kJoin) <= 1.5 * rows_before; }

  double rows_before = 0;
};

class BusyMariaDb : public BusyGuard {};
ON_SERVERS(BusyMariaDb, "mariadb");

TEST_P(BusyMariaDb, ATableThatIsNeverFreeGetsItsHistogramsAndItsRollback) {
  Db& sql = server();
  regress("");
  const auto holder = sql.another();
  holder->sql("BEGIN;\nSELECT COUNT(*) FROM shops, days, t WHERE t.id = 1");
  const auto writer = keep_calling(sql, "UPDATE t SET day = 1 + day % 997 WHERE id = 7");
  const Daemon daemon(config);
  ASSERT_TRUE(comes_to("rolled_back")) << daemon.log();
  EXPECT_TRUE(is_mended());
  EXPECT_EQ(sql.count("db_name = 'app'", "mysql.table_stats"), 0);

  sql.sql("UPDATE t SET status = 'new' WHERE id <= 50000");
  output({"once", "--force", "--table", "app.t"});
  EXPECT_LT(sql.q_error("status = 'new'", "t"), 1.2);
}

TEST_P(BusyMariaDb, WithNoScanAllowedARollbackWaitsOrIsBlockedAndNoInstallIsMade) {
  Db& sql = server();
  regress("", "max_scan_mb: 0, max_rollback_stall: 200ms");
  const auto holder = sql.another();
  holder->sql("BEGIN;\nSELECT COUNT(*) FROM shops, days, t WHERE t.id = 1");
  const std::string before = sql.histograms();
  EXPECT_THAT(cli({"once", "--force"}).err, HasSubstr("nothing is installed that could not be taken back"));
  EXPECT_EQ(sql.histograms(), before);

  const Daemon daemon(config);
  ASSERT_TRUE(comes_to("blocked")) << daemon.log();
  EXPECT_THAT(cli({"status", "--check"}).out, HasSubstr("FLUSH LOCAL TABLES `app`.`shops`"));
  const std::string unblock = remedy();
  holder->sql("COMMIT");
  sql.client(unblock);
  EXPECT_TRUE(is_mended());
  EXPECT_TRUE(comes_to("rolled_back"));
}

class BusyMySql80 : public BusyGuard {
 protected:
  void SetUp() override {
    BusyGuard::SetUp();
    if (!IsSkipped() && !HasFatalFailure() && !db.is_mysql_before(80400))
      GTEST_SKIP() << "ONLY MYSQL 8.0 CLOSES THE TABLE";
  }
  static constexpr const char* kReport = "FROM shops WHERE a > 0 LIMIT 1";
};
ON_SERVERS(BusyMySql80, "mysql");

TEST_P(BusyMySql80, ARollbackWaitsForATableThatIsNeverFreeButAProbeDoesNot) {
  regress("");
  std::optional<Report> report(std::in_place, server(), kReport);
  const Daemon daemon(config);
  // The calls come on another connection, since one of them will wait behind the rollback.
  auto caller = keep_calling(server(), kJoin);
  ASSERT_TRUE(eventually([&] { return server().has_other_client("info LIKE '%LOCK TABLES%' AND time >= 1"); }))
      << daemon.log();
  report.reset();
  EXPECT_TRUE(eventually([&] { return is_mended(); })) << daemon.log();
  caller = {};
  report.emplace(server(), kReport);
  EXPECT_TRUE(eventually([&] {
    return is_mended() && has(daemon.log(), "If the table is never free, set `max_install_stall`");
  })) << daemon.log();
  report.reset();
  EXPECT_TRUE(comes_to("rolled_back")) << daemon.log();
}

TEST_P(BusyMySql80, ABlockedRollbackAlertsWithSqlThatMendsForGood) {
  regress("", "max_rollback_stall: 0");
  std::optional<Report> report(std::in_place, server(), kReport);
  std::optional<Daemon> daemon(std::in_place, config);
  ASSERT_TRUE(comes_to("blocked")) << daemon->log();
  EXPECT_THAT(cli({"status", "--check"}).out, HasSubstr("a long statement is using the table"));
  // Otherwise the daemon would get to the table before the administrator does.
  daemon.reset();
  report.reset();
  server().client(remedy());
  EXPECT_TRUE(is_mended());
  daemon.emplace(config);
  EXPECT_TRUE(comes_to("rolled_back")) << daemon->log();
  EXPECT_TRUE(settles("shops") && is_mended());
}

class BusyPostgres : public BusyGuard {};
ON_SERVERS(BusyPostgres, "pg18");

TEST_P(BusyPostgres, ASlowdownInTimeAloneIsBlockedByALockAndFreedByTheAlertsSql) {
  Db& sql = server();
  for (const char* table : {"t", "u"})
    sql.sql(fmt::format("CREATE TABLE {} AS SELECT i AS id, i % 100 AS a, i % 100 AS b, i % 100 AS c FROM {};\nVACUUM",
                        table, sql.numbers(1, 20'000)));
  const std::string query =
      "WITH x AS MATERIALIZED (SELECT id FROM t WHERE a < 4 AND b < 4 AND c < 4), y AS MATERIALIZED (SELECT id FROM u "
      "WHERE a < 4 AND b < 4 AND c < 4) SELECT MAX(id) AS week FROM x JOIN y USING (id)";
  for (int i = 0; i < 10; ++i) sql.sql(query);
  configure("", "", set_up_keeper(sql));
  once();
  const auto holder = sql.another();
  holder->sql("BEGIN;\nLOCK t, u IN SHARE UPDATE EXCLUSIVE MODE");
  const auto client = keep_calling(sql, query);
  const Daemon daemon(config);
  ASSERT_TRUE(eventually([&] { return effect_on("week") == "blocked"; })) << daemon.log();
  sql.client(remedy());
  ASSERT_TRUE(eventually([&] { return effect_on("week") == "rolled_back"; })) << daemon.log();
  EXPECT_THAT(output({"impact"}), HasSubstr("x more time"));
  EXPECT_THAT(join(sql.sql("EXPLAIN " + query), "\n", [](const Record& line) { return line.text(0); }),
              Not(HasSubstr("Nested Loop")));
}

}  // namespace
}  // namespace histkeeper::test
