// Other tools' tables are left alone, and the table that a cut-over swaps in is not.
#include "support/database.h"

namespace histkeeper::test {

class ToolTables : public ServerTest {
 protected:
  std::string watched() const {
    Strings names;
    const Json status = json({"status"});
    for (const Json& table : status.at("tables").items()) names.push_back(table.at("table").text());
    std::sort(names.begin(), names.end());
    return join(names, " ");
  }
};

class OnlineSchemaChange : public ToolTables {};
ON_SERVERS(OnlineSchemaChange, "mysql", "mariadb");

TEST_P(OnlineSchemaChange, LeavesTablesThatAreWatchedOnlyOnRequest) {
  for (const char* table : {"orders", "orders_new", "_private", "_orders_gho", "_orders_ghc",
                            "_orders_20260302120000_del", "__orders_new", "_orders_old"})
    db.create_orders(10, table);
  once();
  EXPECT_EQ(watched(), "_private orders orders_new");
  configure("", "tables: [app.*, app._orders_old],");
  once();
  EXPECT_EQ(watched(), "_orders_old _private orders orders_new");
  configure("", "tool_tables: true,");
  once();
  EXPECT_EQ(split(watched(), ' ').size(), 8);
}

TEST_P(OnlineSchemaChange, LeavesAnOldTableFromWhichAnUninstallTakesOurHistograms) {
  db.create_orders(500);
  once();
  db.sql(
      "CREATE TABLE _orders_new LIKE orders;\nINSERT INTO _orders_new SELECT * FROM orders;\nRENAME TABLE orders TO "
      "_orders_old, _orders_new TO orders");
  once();
  EXPECT_THAT(output({"uninstall", "--yes"}), HasSubstr("app._orders_old.status: removed its histogram"));
  EXPECT_EQ(db.histograms(), "");
}

TEST_P(OnlineSchemaChange, ByPerconasToolIsFollowedAtOnce) {
  db.create_orders(5000);
  configure("defaults: {min_interval: 1h}\n");
  const Daemon daemon(config);
  ASSERT_TRUE(settles());
  // Its Perl driver cannot do MySQL's login without TLS, so there the swap is made by hand.
  if (db.kind() == "mysql") {
    db.sql(
        "CREATE TABLE _orders_new LIKE orders;\nALTER TABLE _orders_new ADD note INT;\nINSERT INTO _orders_new SELECT "
        "*, 7 FROM orders;\n"
        "RENAME TABLE orders TO _orders_old, _orders_new TO orders");
  } else {
    const std::string root = must_run({kTestDb, "root", "percona-toolkit"});
    must_run(
        {kTestDb, "run", "percona-toolkit", "pt-online-schema-change", "--execute", "--no-version-check",
         "--recursion-method=none", "--no-drop-old-table", "--chunk-size=500", "--sleep=0.1",
         "--alter=ADD note INT DEFAULT 7", fmt::format("h=127.0.0.1,P={},u=admin,p=admin,D=app,t=orders", db.port())},
        {"PERL5LIB=" + must_run({"find", root, "-type", "d", "-path", "*/perl5/5.*", "-prune"})});
  }
  EXPECT_TRUE(eventually([&] { return db.q_error("status = 'open'") < 1.05 && db.q_error("note = 7") < 1.05; }));
  EXPECT_THAT(daemon.log(), Not(HasSubstr("_orders_")));
}

class Repack : public ToolTables {};
ON_SERVERS(Repack, "pg15", "pg18");

TEST_P(Repack, AndExtensionsKeepTheirTablesToThemselves) {
  db.sql("CREATE DATABASE test_tools");
  Db tools(db.kind(), 0, "test_tools");
  tools.sql(
      "CREATE SCHEMA app;\nCREATE SCHEMA repack;\nCREATE SCHEMA _timescaledb_catalog;\nCREATE SCHEMA "
      "_timescaledb_internal;\nCREATE EXTENSION citext");
  for (const char* table : {"orders", "member", "repack.log_16400", "repack.table_16400", "_timescaledb_catalog.chunk",
                            "_timescaledb_internal._hyper_1_1_chunk"})
    tools.create_orders(10, table);
  tools.sql("ALTER EXTENSION citext ADD TABLE member");
  configure("defaults: {min_interval: 1h}\n", "", tools.url());
  once();
  EXPECT_EQ(watched(), "_hyper_1_1_chunk orders");

  tools.append_orders(11, 1000, "new", "repack.table_16400");
  const Daemon daemon(config);
  ASSERT_TRUE(daemon.logs("connected"));
  tools.sql(
      "ANALYZE repack.table_16400 (id);\nBEGIN;\nDROP TABLE orders;\nALTER TABLE repack.table_16400 SET SCHEMA "
      "app;\nALTER TABLE table_16400 RENAME TO orders;\nCOMMIT");
  EXPECT_TRUE(eventually([&] { return tools.q_error("status = 'new'") < 1.05; }));
}

}  // namespace histkeeper::test
