// What histkeeper takes back: after a first install, from row counts, and from columns that have changed since.
#include <atomic>
#include <future>
#include <set>

#include "collectors/engines/registry.h"
#include "keeper/record/attempt.h"
#include "support/database.h"

namespace histkeeper::test {
namespace {

class EndToEnd : public ServerTest {};
ON_ALL_SERVERS(EndToEnd);

TEST_P(EndToEnd, TheDaemonFollowsTheDataAndIsTakenBack) {
  db.create_orders(3000);
  db.analyze("orders", "status");
  const std::string original = db.restorable_histograms();
  configure(kEager, "", set_up_keeper(db));
  {
    const Daemon daemon(config);
    ASSERT_TRUE(settles());
    db.append_orders(3001, 3100, "new");
    EXPECT_TRUE(
        eventually([&] { return db.q_error("status = 'new'") < 1.05 && has(db.published("status").dump(), "new"); }));
  }
  const std::string ours = db.histograms();
  output({"uninstall", "--yes"});
  db.expect_taken_back(original, ours);
}

class Undoing : public ServerTest {};
ON_SERVERS(Undoing, "mysql", "mariadb", "pg18");

TEST_P(Undoing, RestoreAfterAFirstInstallGoesBackToWhatWasThere) {
  db.create_orders(2000);
  db.is_postgres() ? db.write("ANALYZE orders (status)") : db.analyze("orders", "status");
  const std::string original = db.histograms();
  db.append_orders(2001, 2500, "new");
  output({"once", "--force"});
  output({"restore", "app.orders.amount"});
  EXPECT_THAT(db.histograms(), ::testing::AllOf(HasSubstr("customer"), Not(HasSubstr("amount"))));
  output({"unpin", "app.orders"});
  output({"uninstall", "--yes"});
  output({"once", "--force"});
  EXPECT_THAT(output({"restore", "app.orders"}),
              HasSubstr("app.orders.amount: removed its histogram, as it had none before"));
  once();
  EXPECT_EQ(db.histograms(), original);
}

TEST_P(Undoing, GoesBackToWhatOthersInstalledLastThroughRenames) {
  db.create_orders(2000);
  db.analyze("orders", "status, amount");
  output({"once", "--force"});
  db.append_orders(2001, 2500, "new");
  db.analyze("orders", "customer, status, amount, created_at");
  const std::string last = db.histograms();
  configure("history: {versions: 1}\n");
  for (int round = 0; round < 2; ++round) output({"once", "--force"});
  // The table gives its name to another, and a column gets a new one.
  db.create_orders(100, "shadow");
  once();
  db.write("ALTER TABLE orders RENAME TO earlier;\nALTER TABLE shadow RENAME TO orders");
  once();
  // MySQL drops the histogram of a column that is renamed.
  const bool renames = db.kind() != "mysql";
  if (renames) db.write("ALTER TABLE earlier RENAME COLUMN status TO status2");
  output({"uninstall", "--yes"});
  EXPECT_THAT(db.histograms(), Not(HasSubstr("orders")));
  db.write("DROP TABLE orders;\nALTER TABLE earlier RENAME TO orders");
  if (renames) db.write("ALTER TABLE orders RENAME COLUMN status2 TO status");
  EXPECT_EQ(db.histograms(), last);
}

TEST_P(Undoing, IsCompleteBesideReadersWritersAndDdl) {
  db.create_orders(3000);
  db.analyze("orders", "status");
  const std::string original = db.restorable_histograms();
  configure("", "", set_up_keeper(db) + db.pick("", "?options=-csearch_path%3Dapp"));
  const std::string workload = dir.write("w.sql", "SELECT COUNT(*) FROM orders WHERE status = 'open' AND customer < 9");
  std::atomic<bool> done = false;
  const auto repeat = [&](const std::string& statements) {
    return std::async(std::launch::async, [&done, statements, client = db.another()] {
      while (!done) client->sql(statements + ";\nSELECT " + client->pick("SLEEP", "pg_sleep") + "(0.02)");
    });
  };
  std::array clients{
      repeat("SELECT COUNT(*) FROM orders WHERE status = 'paid'"),
      repeat("UPDATE orders SET customer = customer + 1 WHERE id < 20"),
      repeat("CREATE INDEX by_amount ON orders (amount);\nDROP INDEX by_amount" + db.pick(" ON orders", ""))};
  // A command that has to give way says so by its exit code, and is meant to be run again.
  for (const Strings& command : {Strings{"trial", "--workload", workload},
                                 {"once", "--force"},
                                 {"trial", "--workload", workload, "--apply"},
                                 {"uninstall", "--yes"}})
    EXPECT_TRUE(eventually([&] { return cli(command).code == 0; })) << command.front() << ": " << cli(command).err;
  done = true;
  for (auto& client : clients) EXPECT_NO_THROW(client.get());
  EXPECT_EQ(db.restorable_histograms(), original);
}

TEST_P(Undoing, FailsAndListsWhatRemainsInATableThatItMayNoLongerRead) {
  db.create_orders(500);
  db.create_orders(500, "visible");
  configure("", "", set_up_keeper(db));
  once();
  db.sql(db.pick("REVOKE SELECT ON app.* FROM keeper;\nGRANT SELECT ON visible TO keeper",
                 "REVOKE SELECT ON orders FROM keeper"));
  const Outcome outcome = cli({"uninstall", "--yes"});
  EXPECT_EQ(outcome.code, 1);
  EXPECT_THAT(outcome.out,
              ::testing::AllOf(HasSubstr("app.orders.status: histkeeper's histogram REMAINS"), Not(HasSubstr("Done"))));
  db.sql("GRANT SELECT ON orders TO keeper");
  output({"uninstall", "--yes"});
  EXPECT_EQ(db.histograms(), "");
}

class Definitions : public ServerTest {};
ON_SERVERS(Definitions, "mysql", "mariadb");

// A column or an index that seems to be gone is forgotten, and with it what would have to be put back.
TEST_P(Definitions, AreWholeForALeaderBesideDdl) {
  db.sql("CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT, KEY kept (a)) PARTITION BY HASH (id) PARTITIONS 2");
  const Stop stop;
  const auto server = connect_server({.endpoint = parse_server_url(db.url())}, stop);
  ASSERT_TRUE(server->role->try_lead("test"));
  auto ddl = std::async(std::launch::async, [client = db.another()] {
    for (int i = 0; i < 30; ++i) client->sql("CREATE INDEX passing ON t (b);\nDROP INDEX passing ON t");
  });
  std::set<std::string> seen;
  while (ddl.wait_for(std::chrono::seconds(0)) != std::future_status::ready) {
    const auto failure = attempt([&] {
      const TableInfo table = server->catalog->describe({"app", "t"});
      const size_t columns = server->catalog->columns_now(table.name).size();
      seen.insert(fmt::format("{} {} {} {} {}", table.kind, table.columns.size(), columns, table.partitions.size(),
                              table.find_index("kept") != nullptr));
    });
    ASSERT_TRUE(!failure || failure->kind() == ServerError::Kind::Busy) << failure->what();
  }
  ddl.get();
  EXPECT_THAT(seen, ::testing::ElementsAre("InnoDB 3 3 2 true"));
}

class UniqueColumns : public ServerTest {};
ON_SERVERS(UniqueColumns, "mysql", "mariadb");

TEST_P(UniqueColumns, LoseOurHistogramsToo) {
  db.sql("CREATE TABLE t (id INT PRIMARY KEY, code INT, serial_no INT);\nINSERT INTO t SELECT i, i, i FROM " +
         db.numbers(1, 500));
  db.analyze("t", "serial_no");
  const std::string original = db.histograms();
  output({"once", "--force"});
  db.sql("ALTER TABLE t ADD UNIQUE (code), ADD UNIQUE (serial_no)");
  once();
  output({"uninstall", "--yes"});
  // MySQL keeps no histogram for such a column.
  EXPECT_EQ(db.histograms(), db.kind() == "mysql" ? "" : original);
}

class FixedFigures : public ServerTest {
 protected:
  std::string figures() {
    return db.text("SELECT n_rows FROM mysql.innodb_table_stats WHERE table_name = 't'") + " " +
           db.text(
               "SELECT stat_value FROM mysql.innodb_index_stats WHERE table_name = 't' ORDER BY index_name, "
               "stat_name") +
           (db.kind() == "mysql" ? "" : db.text("SELECT cardinality FROM mysql.table_stats WHERE table_name = 't'"));
  }
};
ON_SERVERS(FixedFigures, "mysql", "mariadb");

TEST_P(FixedFigures, OfAnOutboxAreLeftAloneAndNamed) {
  for (const std::string setting : {"STATS_AUTO_RECALC=0", "innodb_stats_auto_recalc=OFF"}) {
    SCOPED_TRACE(setting);
    const bool global = has(setting, "innodb");
    if (global) db.sql("SET GLOBAL " + setting);
    db.sql(
        fmt::format("DROP TABLE IF EXISTS t;\nCREATE TABLE t (id INT PRIMARY KEY, kind INT, KEY (kind)) {};\nINSERT "
                    "INTO t SELECT i, i FROM {};\n"
                    "UPDATE mysql.innodb_table_stats SET n_rows = 1000000 WHERE table_name = 't'",
                    global ? "" : setting, db.numbers(1, 5)));
    if (db.kind() == "mariadb") db.sql("REPLACE INTO mysql.table_stats VALUES ('app', 't', 1000000)");
    db.sql("FLUSH TABLES t");
    const std::string fixed = figures();
    EXPECT_THAT(output({"check"}), ::testing::ContainsRegex("RISK +" + setting + " fixes [^\n]*: app.t\n"));
    configure();
    EXPECT_THAT(output({"once", "--force"}), HasSubstr("1 histogram"));
    EXPECT_EQ(status("t").at("rows").as_number(), 5);
    configure("defaults: {method: native}\n");
    EXPECT_EQ(has(cli({"once", "--force"}).err, "would overwrite the figures"), db.kind() == "mariadb");
    output({"uninstall", "--yes"});
    EXPECT_EQ(figures(), fixed);
    EXPECT_EQ(db.explain("1 = 1", "t"), 1'000'000);
  }
}

TEST_P(FixedFigures, ThatAreFarTooLowMisleadNoSample) {
  configure("defaults: {sample_rows: 5000}\n");
  for (const char* key : {"PRIMARY KEY", ""}) {
    db.sql(fmt::format("DROP TABLE IF EXISTS t;\nCREATE TABLE t (id BIGINT {}, late INT) STATS_AUTO_RECALC = 0", key));
    const std::string insert = "INSERT INTO t SELECT i * i, i > 36000 FROM ";
    db.sql(insert + db.numbers(1, 200) + ";\nANALYZE TABLE t;\n" + insert + db.numbers(201, 40'000) +
           ";\nFLUSH TABLES t");
    const std::string fixed = figures();
    EXPECT_THAT(once(), Not(HasSubstr("native")));
    EXPECT_LT(db.q_error("late = 1", "t"), 1.2) << key;
    EXPECT_EQ(figures(), fixed);
  }
}

class RowCounts : public ServerTest {
 protected:
  std::string figure() {
    return db.text(db.pick("SELECT cardinality FROM mysql.table_stats WHERE table_name = 'orders'",
                           "SELECT relpages, reltuples FROM pg_class WHERE relname = 'orders'"));
  }
};
ON_SERVERS(RowCounts, "mariadb", "pg18");

TEST_P(RowCounts, AreKeptCurrentAndPutBackUnlessSomeoneHasStoredAnother) {
  db.create_orders(2000);
  db.analyze("orders", "status");
  const std::string keeper = set_up_keeper(db);
  int64_t rows = 2000;
  const auto grow = [&] {
    db.append_orders(rows + 1, rows + 1000);
    rows += 1000;
    output({"once", "--force"});
    EXPECT_THAT(figure(), ::testing::EndsWith(std::to_string(rows)));
  };
  // PostgreSQL's own ANALYZE is for good.
  for (const std::string& method : db.is_postgres() ? Strings{"sample"} : Strings{"sample", "native"}) {
    configure(fmt::format("defaults: {{method: {}}}\n", method), "", keeper);
    const std::string theirs = figure();
    grow();
    grow();
    EXPECT_THAT(output({"uninstall"}), HasSubstr("app.orders: would put back its earlier row count"));
    output({"uninstall", "--yes"});
    EXPECT_EQ(figure(), theirs) << method;
  }
  if (db.is_postgres()) db.client(missing_sql(keeper));
  const std::string theirs = figure();
  grow();
  output({"restore", "app.orders"});
  EXPECT_EQ(figure(), theirs);
  output({"unpin", "app.orders"});
  grow();
  db.sql(db.pick("UPDATE mysql.table_stats SET cardinality = 777",
                 "SELECT pg_restore_relation_stats('schemaname', 'app', 'relname', 'orders', 'reltuples', 777::real)"));
  output({"uninstall", "--yes"});
  EXPECT_THAT(figure(), ::testing::EndsWith("777"));
}

}  // namespace
}  // namespace histkeeper::test
