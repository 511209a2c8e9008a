// Taking histkeeper back.
#include "store/sqlite.h"

#include <regex>
#include "support/fixtures.h"

namespace histkeeper::test {

class Uninstalling : public ServerTest {
 protected:
  // Gives two columns the server's own histograms, and returns all that it then has.
  std::string start_with_originals() {
    db.create_orders(5000);
    db.analyze("orders", "status, created_at");
    if (db.kind() == "mysql")
      db.sql(std::string("ANALYZE TABLE orders UPDATE HISTOGRAM ON amount WITH 7 BUCKETS") +
             (db.is_mysql_before(80400) ? "" : " AUTO UPDATE"));
    return db.restorable_histograms();
  }
};
ON_ALL_SERVERS(Uninstalling);

TEST_P(Uninstalling, LeavesTheServerAsItWasWithTheLeastPrivileges) {
  const std::string original = start_with_originals();
  configure("", "", set_up_keeper(db));
  output({"once", "--force"});
  db.append_orders(5001, 5100, "new");
  output({"once", "--force"});
  const std::string ours = db.histograms();
  ASSERT_NE(db.restorable_histograms(), original);

  EXPECT_THAT(output({"uninstall"}), ::testing::AllOf(HasSubstr("would drop"), HasSubstr("Nothing was changed")));
  EXPECT_EQ(db.histograms(), ours);
  EXPECT_GT(db.count("1 = 1", "histkeeper.column_statistics"), 0);

  output({"uninstall", "--yes"});
  db.expect_taken_back(original, ours);
  if (db.takes_histograms()) {
    EXPECT_GT(db.q_error("status = 'new'"), 5) << "the optimizer has the original again";
  }
  const std::string again = output({"uninstall", "--yes"});
  db.client(again.substr(again.find("-- Run this")));
  EXPECT_EQ(db.own_schemas(), 0);
  EXPECT_EQ(db.is_postgres() ? db.count("rolname = 'keeper'", "pg_roles") : db.count("user = 'keeper'", "mysql.user"),
            0);
}

TEST_P(Uninstalling, RefusesBesideADaemon) {
  db.create_orders(1000);
  once();
  const Daemon daemon(config);
  ASSERT_TRUE(daemon.logs("connected"));
  const std::string copy = dir.path("copy.db");
  Database(state).run("VACUUM INTO ?", copy);
  for (const std::string& store : {state, copy}) {
    const Outcome refused = cli({"uninstall", "--yes", "--state", store});
    EXPECT_EQ(refused.code, 1);
    EXPECT_THAT(refused.err, HasSubstr("stop it first"));
  }
  EXPECT_EQ(db.own_schemas(), 1);
}

TEST_P(Uninstalling, TakesItsRowsFromTheHub) {
  Db hub = hub_database(db.kind());
  db.create_orders(1000);
  const std::string keys = fmt::format("hub: {{url: \"{}\"}}\n", hub.url());
  const std::string other =
      dir.write("other.yaml",
                fmt::format("{}state: other.db\nservers: {{other: {{url: \"{}\", publish: false}}}}", keys, db.url()));
  configure(keys);
  once();
  must_run({kProgram, "once", "-c", other});
  output({"uninstall", "--yes"});
  EXPECT_EQ(hub.text("SELECT DISTINCT server_name FROM histkeeper.published_tables"), "other");
  must_run({kProgram, "uninstall", "--yes", "-c", other});
  EXPECT_EQ(hub.own_schemas(), 0);
}

class UninstallingLoads : public Uninstalling {};
ON_SERVERS(UninstallingLoads, "mysql", "mariadb");

TEST_P(UninstallingLoads, LeavesAndReportsWhatSomeoneElseInstalled) {
  db.create_orders(5000);
  once();
  db.sql("RENAME TABLE orders TO renamed");
  once();
  db.analyze("renamed", "customer");
  EXPECT_THAT(output({"uninstall", "--yes"}), HasSubstr("app.renamed.customer: left, as someone else"));
  EXPECT_THAT(db.histograms(), ::testing::AllOf(HasSubstr("customer"), Not(HasSubstr("status"))));
}

TEST_P(UninstallingLoads, ReachesAReplicaWithoutStoppingIt) {
  Replication replication(db.kind());
  Db& primary = replication.primary;
  Db& replica = replication.add_replica({"replicate_do_db", "app"});
  primary.create_orders(2000);
  configure("", "", set_up_keeper(primary));
  once();
  ASSERT_TRUE(eventually([&] { return has(replica.histograms(), "status"); }));
  primary.client(json({"uninstall", "--yes"}).at("servers").items().at(0).at("admin_sql").text());
  primary.append_orders(2001, 2001);
  EXPECT_TRUE(eventually([&] { return replica.count("1 = 1") == 2001; }));
  EXPECT_EQ(replica.histograms(), "");
}

TEST_P(UninstallingLoads, WorksFromAStoreOfTheFirstFormat) {
  const std::string folder = SOURCE_DIR "/tests/integration/first-release/" + db.kind();
  db.client(read_file(SOURCE_DIR "/tests/integration/first-release/table.sql"));
  db.analyze("t", "a");
  const std::string original = db.histograms();
  db.create_first_stats_schema();
  db.client(read_file(folder + "-server.sql"));
  dir.write("state.db", "");
  Database(state).run_script(read_file(SOURCE_DIR "/sql/store/1.sql") + "PRAGMA foreign_keys = OFF;" +
                             read_file(folder + "-store.sql") +
                             "PRAGMA user_version = 1; PRAGMA application_id = 1212895314");
  if (db.kind() == "mysql") {
    // The store knows a histogram by the time of its load, which MySQL has just set anew.
    for (const Record& row :
         db.sql("SELECT histogram->>'$.\"last-updated\"', column_name FROM information_schema.column_statistics"))
      Database(state).run("UPDATE columns SET server_mark = ? WHERE name = ?", row.text(0), row.text(1));
  }
  ASSERT_NE(db.histograms(), original);
  output({"uninstall", "--yes"});
  const std::regex provenance("\"collected_.*");
  EXPECT_EQ(std::regex_replace(db.histograms(), provenance, ""), std::regex_replace(original, provenance, ""));
  EXPECT_EQ(db.own_schemas(), 0);
}

class RestoringOriginals : public Uninstalling {};
ON_SERVERS(RestoringOriginals, "mysql", "mariadb", "pg18");

TEST_P(RestoringOriginals, GoesBackToAHistogramOrToNoneAndPins) {
  db.create_orders(5000);
  db.is_postgres() ? db.write("ANALYZE orders (status)") : db.analyze("orders", "status");
  const std::string original = db.restorable_histograms();
  db.append_orders(5001, 6000, "new");
  output({"once", "--force"});
  output({"restore", "app.orders.customer", "--original"});
  EXPECT_THAT(db.histograms(), ::testing::AllOf(HasSubstr("amount"), Not(HasSubstr("customer"))));
  output({"restore", "app.orders", "--original"});
  EXPECT_EQ(db.restorable_histograms(), original);
  output({"once", "--force"});
  EXPECT_EQ(db.restorable_histograms(), original);
  output({"unpin", "app.orders"});
  once();
  EXPECT_LT(db.q_error("status = 'new'"), 1.05);
}

TEST_P(RestoringOriginals, AfterAnUninstallGoesBackToWhatOthersMadeSince) {
  db.create_orders(2000);
  output({"once", "--force"});
  // At the uninstall, this column has the server's own histogram, and the others have histkeeper's.
  db.analyze("orders", "status");
  output({"uninstall", "--yes"});
  db.append_orders(2001, 2500, "new");
  db.analyze("orders", "customer, status");
  const std::string original = db.restorable_histograms();
  output({"once", "--force"});
  ASSERT_NE(db.restorable_histograms(), original);
  output({"restore", "app.orders", "--original"});
  EXPECT_EQ(db.restorable_histograms(), original);
}

}  // namespace histkeeper::test
