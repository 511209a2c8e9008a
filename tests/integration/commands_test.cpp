#include "support/database.h"

namespace histkeeper::test {

TEST(CommandLine, ExplainsItselfAndItsMistakes) {
  EXPECT_THAT(must_run({kProgram, "--version"}), ::testing::MatchesRegex("histkeeper [0-9.]+"));
  EXPECT_THAT(must_run({kProgram, "once", "--help"}), HasSubstr("--dry-run"));
  const TempDir dir;
  const std::vector<std::tuple<Strings, int, const char*>> cases = {
      {{}, 2, "no command"},
      {{"stats"}, 2, "did you mean 'status'"},
      {{"once", "--state", dir.path("s")}, 2, "give its URL"},
      {{"once", "-c", dir.write("c.yaml", "servrs:\n")}, 2, "c.yaml:1: servrs: unknown key; did you mean 'servers'?"},
      {{"mysql://me:secret@host/db"}, 2, "me:***@host"},
      {{"once", "-c", "mysql://me:secret@host/db"}, 2, "me:***@host"},
      {{"status", "--state", dir.path("none")}, 1, "there is no store"},
      {{"status", "--check", "--state", dir.path("none")}, 3, "UNKNOWN"}};
  for (auto [command, code, message] : cases) {
    command.insert(command.begin(), kProgram);
    const Outcome outcome = run(command);
    EXPECT_EQ(outcome.code, code) << message;
    EXPECT_THAT(outcome.out + outcome.err, HasSubstr(message));
  }
}

class Commands : public ServerTest {
 protected:
  // Leaves version 1 without 'new', and version 2 with 20% of it.
  void make_two_versions() {
    db.create_orders(8000);
    once();
    db.append_orders(8001, 10'000, "new");
    once();
  }
  double share(const std::string& where, const std::string& table = "orders") {
    return db.explain(where, table) / db.explain("1 = 1", table);
  }
};
ON_ALL_SERVERS(Commands);

TEST_P(Commands, ShowHistoryAndDiffWorkBesideTheDaemon) {
  make_two_versions();
  const Daemon daemon(config);
  ASSERT_TRUE(daemon.logs("connected"));
  EXPECT_THAT(output({"show", "app.orders.STATUS"}), ::testing::ContainsRegex("new +2,000 +20% .*█"));
  EXPECT_THAT(output({"show", "app.orders.status", "--version", "1"}), Not(HasSubstr("\nnew")));
  const Strings lines = split(cli({"show", "app.orders.created_at"}, {"COLUMNS=70", "LINES=24"}).out, '\n');
  EXPECT_THAT(lines.size(), ::testing::AllOf(::testing::Gt(15), ::testing::Le(24)));
  for (const std::string& line : lines) EXPECT_LE(count_characters(line), 70) << line;
  EXPECT_EQ(
      json({"show", "app.orders.status"}).at("columns").items().at(0).at("histogram").at("buckets").items().size(), 5);

  EXPECT_THAT(output({"history", "app.orders.status"}),
              ::testing::ContainsRegex("2 +current .* 20% +2,000 rows changed"));
  EXPECT_THAT(output({"diff", "app.orders.status"}), ::testing::ContainsRegex("new +0% +20% +\\+20%"));
  EXPECT_NEAR(json({"diff", "app.orders.created_at", "--from", "1", "--to", "2"})
                  .at("columns")
                  .items()
                  .at(0)
                  .at("moved")
                  .as_number(),
              0.2, 0.01);
  EXPECT_THAT(cli({"show", "app.order"}).err, HasSubstr("did you mean 'app.orders'"));
  EXPECT_EQ(cli({"show", "app.orders.status", "--version", "9"}).code, 2);
  EXPECT_THAT(output({"once", "--force"}), HasSubstr("installed"));
}

TEST_P(Commands, RestoreBringsBackTheEarlierEstimateAndPinsIt) {
  db.create_orders(8000);
  db.analyze("orders", "status, customer");
  const std::string probe = "customer BETWEEN 40 AND 300 AND status = 'paid'";
  const double earlier = share(probe);
  once();
  db.write("UPDATE orders SET status = 'new', customer = 1 WHERE id % 2 = 0");
  once();
  ASSERT_GT(ratio(share(probe), earlier), 3);
  configure(kEager);
  const Daemon daemon(config);
  const Outcome restored = cli({"restore", "app.orders", "--version", "1"});
  if (db.kind() == "pg15") {
    EXPECT_EQ(restored.code, 1);
    EXPECT_THAT(restored.err, HasSubstr("only from version 18"));
    return;
  }
  ASSERT_EQ(restored.code, 0) << restored.err;
  EXPECT_EQ(has(restored.out, "autovacuum can overwrite"), db.is_postgres());
  EXPECT_NEAR(share(probe), earlier, 2e-4);
  output({"once", "--force"});
  EXPECT_NEAR(share(probe), earlier, 2e-4);
  EXPECT_THAT(db.published("status").dump(), Not(HasSubstr("\"new\"")));
  output({"unpin", "app.orders"});
  EXPECT_TRUE(eventually([&] { return db.q_error("status = 'new'") < 1.05; }));
}

TEST_P(Commands, APinnedTableWaits) {
  make_two_versions();
  EXPECT_TRUE(json({"pin", "app.orders"}).at("pinned").as_bool());
  db.append_orders(10'001, 15'000, "later");
  output({"once", "--force"});
  EXPECT_EQ(refreshes().size(), 2);
  output({"unpin", "app.orders"});
  EXPECT_THAT(once(), HasSubstr("5,000 rows changed"));
}

TEST_P(Commands, ExportCarriesHistogramsToStaging) {
  make_two_versions();
  db.create_orders(1000, "staging");
  const std::string file = dir.write("orders.json", "\xEF\xBB\xBF" + output({"export", "app.orders"}) + "\r\n");
  const Outcome restored =
      run({kProgram, "restore", "app.staging", "--from", file, db.url(), "--state", dir.path("staging.db")});
  ASSERT_EQ(restored.code, db.kind() == "pg15" ? 1 : 0) << restored.err;
  if (db.kind() == "pg15") return;
  db.sql(db.pick("SELECT 1", "VACUUM staging"));
  EXPECT_NEAR(share("status = 'new'", "staging"), 0.2, 0.002);

  const std::string early_mysql =
      R"({"buckets": [[1, 10, 0.9, 10], [11, 1000, 1.0, 990]], "data-type": "int", "null-values": 0.0, "charset-id": 8,
      "last-updated": "2017-03-24 13:32:40.000000", "sampling-rate": 1.0, "histogram-type": "equi-height", "number-of-buckets-specified": 2})";
  output({"restore", "app.orders.customer", "--from", dir.write("mysql.json", early_mysql)});
  EXPECT_NEAR(share("customer < 11"), 0.9, 0.02);
  for (const auto& [column, text, message] : {std::tuple("status", early_mysql, "is of type int"),
                                              {"customer", replace_all(early_mysql, "11,", "9,"), "does not lie above"},
                                              {"customer", early_mysql.substr(0, 50), "not JSON"}}) {
    const Outcome refused =
        cli({"restore", std::string("app.orders.") + column, "--from", dir.write("bad.json", text)});
    EXPECT_EQ(refused.code, 2);
    EXPECT_THAT(refused.err, HasSubstr(message));
  }
}

TEST_P(Commands, EveryPredicateFormIsEstimatedWithinAFifth) {
  db.create_orders(200'000);
  once();
  for (const char* where :
       {"customer = 2", "status <> 'done'", "status != 'paid'", "amount < 10", "customer <= ABS(-34)", "amount > 800",
        "created_at >= '2024-05-10 00:00:00'", "amount IS NULL", "amount IS NOT NULL",
        "customer BETWEEN FLOOR(2.5) AND 90", "amount NOT BETWEEN 1 AND 500", "status IN ('open', 'lost')",
        "customer NOT IN (1, 2, 3)", "status = 'paid' AND amount > 100", "status = 'open' OR customer < 5",
        "NOT (status = 'done' AND customer > 10)"}) {
    EXPECT_LT(ratio(json({"estimate", "app.orders", "--where", where}).at("rows").as_number(), db.count(where)), 1.2)
        << where;
  }
  db.write("UPDATE orders SET status = 'done' WHERE status = 'paid'");
  once();
  EXPECT_EQ(json({"estimate", "app.orders", "--group-by", "status"}).at("rows").as_number(), 3);
  EXPECT_EQ(
      json({"estimate", "app.orders", "--group-by", "status", "--rollup", "--version", "1"}).at("rows").as_number(), 5);
  EXPECT_THAT(output({"estimate", "app.orders", "--where", "status = 'done' AND id > 5"}),
              HasSubstr(db.pick("no histogram for id", "AND: a * b")));
  EXPECT_EQ(cli({"estimate", "app.orders", "--where", "status ="}).code, 2);
}

TEST_P(Commands, AuditFindsAStaleHistogramAndChangesNothing) {
  db.create_orders(100'000);
  db.analyze("orders", "customer, status, amount, created_at");
  db.append_orders(100'001, 105'000, "new");
  const auto status_column = [&](const Strings& arguments) {
    const Json audit = json(arguments);
    for (const Json& column : audit.at("columns").items()) {
      if (column.at("column").text() == "status") return column;
    }
    return Json();
  };
  const Json stale = status_column({"audit", "app.orders"});
  EXPECT_GT(stale.at("worst_q_error").as_number(), 20);
  EXPECT_THAT(stale.at("advice").text(), HasSubstr("once --force"));
  EXPECT_EQ(status_column({"audit", "app.orders", "--exact"}).at("predicates").items().at(0).at("predicate").text(),
            "= 'new'");
  EXPECT_EQ(read_file(state), "");
  EXPECT_GT(db.q_error("status = 'new'"), 20);
  output({"once", "--force"});
  EXPECT_THAT(output({"audit", "app.orders", "--exact"}),
              ::testing::AllOf(HasSubstr("Every estimate is within 2x"), Not(HasSubstr("Not judged")),
                               HasSubstr("histkeeper diagnose")));
}

class OnATerminal : public ServerTest {};
ON_SERVERS(OnATerminal, "mariadb");

TEST_P(OnATerminal, OnceShowsItsProgress) {
  db.create_orders(100);
  EXPECT_THAT(must_run({"script", "-qec", fmt::format("{} once -c {}", kProgram, config), "/dev/null"}),
              HasSubstr("\x1b[Krefresh app.orders (0 more)"));
}

}  // namespace histkeeper::test
