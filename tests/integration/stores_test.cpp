// One server has one history, whatever it is called and whichever store is at hand.
#include <filesystem>

#include "support/database.h"

namespace histkeeper::test {
namespace {

class TwoStores : public ServerTest {
 protected:
  // As a person would run it, with a store in their home.
  Outcome by_url(Strings arguments, const Strings& variables = {}) const {
    arguments.insert(arguments.begin(), kProgram);
    arguments.push_back(db.url() + db.pick("", "?options=-csearch_path%3Dapp"));
    Strings all = {"XDG_STATE_HOME=" + dir.path("home")};
    all.insert(all.end(), variables.begin(), variables.end());
    return run(arguments, all);
  }
  // Gives `orders` histograms and a stored row count of the server's own, and then makes those stale.
  std::string start_with_originals() {
    db.create_orders(2000);
    db.analyze("orders", "status, created_at");
    db.append_orders(2001, 2500, "new");
    return statistics();
  }
  std::string statistics() {
    return db.restorable_histograms() +
           (db.kind() == "mysql" ? ""
                                 : db.text(db.pick("SELECT * FROM mysql.table_stats WHERE table_name = 'orders'",
                                                   "SELECT reltuples FROM pg_class WHERE relname = 'orders'")));
  }
};
ON_SERVERS(TwoStores, "mysql", "mariadb", "pg18");

TEST_P(TwoStores, TheGuidesFromTopToBottomLeaveNothing) {
  const std::string original = start_with_originals();
  db.create_orders(500, "only_by_url");
  const std::string workload = dir.write("w.sql", "SELECT COUNT(*) FROM orders WHERE status = 'new' AND amount < 5");
  ASSERT_THAT(by_url({"once", "--force"}).err, Not(HasSubstr("histkeeper:")));
  // Where the server loads no histogram, only a column without one can be tried.
  ASSERT_EQ(has(by_url({"trial", "--workload", workload}).err, "histkeeper:"), !db.takes_histograms());
  configure("", "tables: [app.orders],");
  db.append_orders(2501, 3000, "later");
  output({"once", "--force"});
  EXPECT_THAT(output({"history", "app.orders.amount"}), HasSubstr("through another store"));
  output({"uninstall", "--yes"});
  EXPECT_EQ(statistics(), original);
  EXPECT_EQ(db.own_schemas(), 0);
}

TEST_P(TwoStores, AnUninstallWorksFromTheOtherStoreOrFromNone) {
  const std::string original = start_with_originals();
  for (const bool has_store : {false, true}) {
    std::filesystem::remove_all(dir.path("home"));
    if (has_store)
      by_url({"trial", "--workload", dir.write("w.sql", "SELECT 1 FROM orders WHERE status = 'x'"), "--apply"});
    output({"once", "--force"});
    const Outcome outcome = by_url({"uninstall", "--yes"});
    EXPECT_EQ(outcome.code, 0) << outcome.err;
    EXPECT_EQ(statistics(), original) << has_store;
    EXPECT_EQ(db.own_schemas(), 0);
  }
}

TEST_P(TwoStores, APrivateOriginalIsNotPublishedSoItsColumnRemainsUntilItsOwnStoreIsUsed) {
  const std::string original = start_with_originals();
  configure("defaults: {private_columns: [status]}\n");
  output({"once", "--force"});
  EXPECT_THAT(db.text("SELECT histogram FROM histkeeper.published_versions"),
              Not(::testing::ContainsRegex("paid|cGFpZA")));
  const Outcome outcome = by_url({"uninstall", "--yes"});
  EXPECT_EQ(outcome.code, 1);
  EXPECT_THAT(outcome.out,
              ::testing::AllOf(HasSubstr("app.orders.status: histkeeper's histogram REMAINS"), Not(HasSubstr("Done"))));
  output({"uninstall", "--yes"});
  EXPECT_EQ(statistics(), original);
}

class Signatures : public TwoStores {};
ON_SERVERS(Signatures, "mariadb");

TEST_P(Signatures, TellAnotherStoreWhatIsOursWithoutAStatsSchema) {
  start_with_originals();
  const std::string original = db.histograms();
  configure("", "publish: false,");
  output({"once", "--force"});
  ASSERT_EQ(by_url({"once", "--force"}).code, 0);
  const Outcome outcome = by_url({"uninstall", "--yes"});
  EXPECT_EQ(outcome.code, 1);
  EXPECT_THAT(outcome.out, HasSubstr("app.orders.status: histkeeper's histogram REMAINS"));
  output({"uninstall", "--yes"});
  EXPECT_EQ(db.histograms(), original);
}

class Names : public TwoStores {};
ON_SERVERS(Names, "mariadb", "pg18");

TEST_P(Names, ACommandWithAUrlFindsTheDaemonsStore) {
  db.create_orders(500);
  configure("defaults: {refresh: false, private_columns: [status]}\n", "",
            replace_all(db.url(), "127.0.0.1", "localhost"));
  once();
  const Outcome outcome = by_url({"once", "--force"}, {"HISTKEEPER_CONFIG=" + config});
  EXPECT_THAT(outcome.err, HasSubstr("This is the daemon's server test"));
  EXPECT_EQ(refreshes().at(0).at("reason").text(), "forced");
  EXPECT_FALSE(std::filesystem::exists(dir.path("home")));
  EXPECT_EQ(db.count("column_name = 'status'", "histkeeper.column_statistics"), 0);
}

TEST_P(Names, AUrlAndAnEntryShareTheirHistoryInOneStore) {
  db.create_orders(500);
  configure("", "publish: false,");
  by_url({"once", "--state", state});
  output({"once", "--force"});
  by_url({"once", "--force", "--state", state});
  EXPECT_EQ(refreshes().size(), 3);
  EXPECT_EQ(must_run({"sqlite3", state, "SELECT name FROM servers"}), "test");
}

TEST_P(Names, AnotherNameInTheSameStoreNeedsNoStatsSchema) {
  const std::string original = start_with_originals();
  configure("", "publish: false,");
  output({"once", "--force"});
  dir.write("config.yaml", replace_all(read_file(config), "  test:", "  renamed:"));
  output({"once", "--force"});
  output({"uninstall", "--yes"});
  EXPECT_EQ(statistics(), original);
}

TEST_P(Names, AnotherEntrysTablesAreNotUndone) {
  db.create_orders(500);
  db.create_orders(500, "theirs");
  must_run({kProgram, "once", "-c",
            dir.write("other.yaml",
                      fmt::format("{{state: other.db, servers: {{other: {{url: '{}', tables: [app.theirs]}}}}}}",
                                  db.url()))});
  const std::string theirs = db.histograms();
  configure("", "tables: [app.orders],");
  once();
  for (int run = 0; run < 2; ++run) EXPECT_THAT(output({"uninstall", "--yes"}), HasSubstr("which stays for other"));
  EXPECT_EQ(db.histograms(), theirs);
}

}  // namespace
}  // namespace histkeeper::test
