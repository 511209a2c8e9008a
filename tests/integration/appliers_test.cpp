// Nothing that histkeeper writes stops a MySQL or MariaDB replica.
#include <optional>

#include "support/fixtures.h"

namespace histkeeper::test {

class Appliers : public ServerTest {
 protected:
  void start() { replication.emplace(db.kind()).primary.create_orders(1000); }
  Db& primary() { return own_primary ? own_primary->db : replication->primary; }
  Db& add_replica(const std::pair<std::string, std::string>& filter = {}) {
    Db& replica = replication->add_replica(filter);
    EXPECT_TRUE(follows(replica));
    return replica;
  }
  // Whether a row written now arrives, and so all that was logged before it.
  bool follows(Db& replica) {
    primary().sql(fmt::format("INSERT INTO orders (id) VALUES ({})", --marker));
    return eventually([&] { return replica.count(fmt::format("id = {}", marker)) == 1; }, 15s);
  }
  Outcome refresh(const std::string& value) {
    const auto last = static_cast<int64_t>(primary().number("SELECT MAX(id) FROM orders"));
    primary().append_orders(last + 1, last + 500, value);
    return cli({"once", "--force"});
  }
  static bool knows(Db& replica, const std::string& value) {
    replica.sql("FLUSH LOCAL TABLES orders");
    return replica.q_error("status = '" + value + "'") < 1.05;
  }
  // As where the administrator has no right over the binary log to lend.
  std::string keeper_without_routine() {
    std::string url = set_up_keeper(primary());
    primary().another()->sql("SET sql_log_bin = 0;\nDROP PROCEDURE histkeeper_admin.log_statements");
    return url;
  }

  std::optional<Replication> replication;
  std::optional<OwnServer> own_primary;
  int marker = 0;
};
ON_SERVERS(Appliers, "mysql", "mariadb");

TEST_P(Appliers, GoOnWhateverRowsTheyLackOrHave) {
  start();
  primary().sql("SET GLOBAL TRANSACTION ISOLATION LEVEL READ COMMITTED");
  Db& replica = add_replica();
  const std::string keeper = set_up_keeper(primary());
  const std::string unlogged = "SET sql_log_bin = 0;\n";
  const bool mariadb = db.kind() == "mariadb";
  for (const char* method : {"sample", "native"}) {
    configure(fmt::format("defaults: {{method: {}}}\nhistory: {{versions: 1}}\n", method), "", keeper);
    ASSERT_EQ(refresh("first").err, "");
    ASSERT_TRUE(follows(replica));
    for (const auto& [loser, loss] :
         {std::pair(&replica, "DELETE FROM histkeeper.published_tables;\nDELETE FROM histkeeper.published_versions"),
          {&primary(), "DELETE FROM histkeeper.published_columns"},
          {&replica, "DROP DATABASE histkeeper"}}) {
      SCOPED_TRACE(std::string(method) + ", " + loss);
      loser->another()->sql(unlogged + loss + (mariadb ? ";\nDELETE FROM mysql.column_stats" : ""));
      const std::string value = fmt::format("v{}", -marker);
      EXPECT_EQ(refresh(value).err, "");
      ASSERT_TRUE(follows(replica));
      EXPECT_TRUE(knows(replica, value));
      EXPECT_GT(replica.count("1 = 1", "histkeeper.published_versions"), 0);
    }
  }
  EXPECT_THAT(output({"check"}),
              ::testing::AllOf(HasSubstr("All is in place"), HasSubstr("RISK     writes are logged as statements")));
}

TEST_P(Appliers, GoOnBehindFiltersAndGetTheirSchemasHistograms) {
  start();
  Db& by_schema = add_replica({"replicate_do_db", "app"});
  Db& by_table = add_replica({"replicate_wild_do_table", "app.%"});
  const std::string keeper = set_up_keeper(primary());
  for (const auto& [url, method] : {std::pair(keeper, "sample"), {keeper, "native"}, {primary().url(), "sample"}}) {
    configure(fmt::format("defaults: {{method: {}}}\n", method), "", url);
    const std::string value = fmt::format("v{}", -marker);
    EXPECT_EQ(refresh(value).err, "");
    ASSERT_TRUE(follows(by_schema) && follows(by_table)) << method;
    EXPECT_TRUE(knows(by_schema, value)) << method;
    if (method == std::string("native"))
      primary().sql("SET sql_log_bin = 0;\nDROP DATABASE histkeeper_admin;\nSET sql_log_bin = 1");
  }
  EXPECT_EQ(by_schema.count("schema_name LIKE 'histkeeper%'", "information_schema.schemata"), 0);
  EXPECT_THAT(run({kProgram, "check", by_schema.url("keeper:k")}).out, HasSubstr("RISK     after a promotion"));
}

TEST_P(Appliers, SeededWithoutTheStatsSchemaBesideTheDaemonGetItsTables) {
  start();
  Db& replica = add_replica();
  configure(kEager, "", set_up_keeper(primary()));
  const Daemon daemon(config);
  ASSERT_TRUE(settles());
  ASSERT_TRUE(eventually([&] { return primary().count("next_action = 'none'", "histkeeper.table_status") == 1; }));
  ASSERT_TRUE(follows(replica));
  // That row is published too. A commit in the very instant of the snapshot is a limit that the manual names.
  ASSERT_TRUE(eventually([&] { return primary().count("changed_rows > 0", "histkeeper.table_status") == 1; }));
  // The replica replays the log up to the dump's snapshot and loses the schema there, as if made from the dump.
  const bool mysql = db.kind() == "mysql";
  replica.sql("STOP REPLICA SQL_THREAD");
  const Outcome dump =
      primary().dump("admin", "admin", {"--single-transaction", mysql ? "--source-data=2" : "--master-data=2", "app"});
  const size_t start = dump.out.find(mysql && !db.is_mysql_before(80200) ? "SOURCE_LOG_FILE=" : "MASTER_LOG_FILE=");
  ASSERT_NE(start, std::string::npos) << dump.err;
  replica.sql("START REPLICA SQL_THREAD UNTIL " + dump.out.substr(start, dump.out.find(';', start) - start));
  primary().sql("DELETE FROM orders WHERE id = 1");  // gives the applier an event to stop at
  ASSERT_TRUE(eventually([&] {
    return mysql ? replica.count("service_state = 'ON'", "performance_schema.replication_applier_status") == 0
                 : replica.count("command = 'Slave_SQL'", "information_schema.processlist") == 0;
  }));
  replica.sql("SET sql_log_bin = 0;\nDROP DATABASE histkeeper;\nSTART REPLICA SQL_THREAD");
  primary().append_orders(1001, 1500, "new");
  ASSERT_TRUE(eventually([&] { return has(primary().published("status").dump(), "new"); }));
  EXPECT_TRUE(follows(replica));
}

TEST_P(Appliers, AreSentNoRowEventsForWantOfARight) {
  // MariaDB remembers the replicas that it has had since its start.
  own_primary.emplace(db.kind(), "--log-bin=binlog --binlog-format=ROW").db.create_orders(1000);
  const std::string keeper = keeper_without_routine();
  configure("", "", keeper);
  EXPECT_EQ(refresh("alone").err, "");
  EXPECT_THAT(output({"check"}), HasSubstr("RISK     writes are logged as row events"));

  OwnServer own_replica(db.kind(), "", primary().port());
  Db& replica = own_replica.db;
  ASSERT_TRUE(follows(replica));
  const std::string right = db.kind() == "mysql" ? "SESSION_VARIABLES_ADMIN" : "BINLOG ADMIN";
  const Outcome refused = refresh("refused");
  EXPECT_EQ(refused.code, 1);
  EXPECT_THAT(refused.err, ::testing::AllOf(HasSubstr("not published, as binlog_format is ROW"), HasSubstr(right)));
  EXPECT_EQ(has(refused.err, "not loaded, as"), db.kind() == "mariadb");
  EXPECT_EQ(knows(primary(), "refused"), db.kind() == "mysql");
  EXPECT_THAT(cli({"check"}).out, HasSubstr("MISSING  write without endangering replicas"));

  configure("", "row_events: true,", keeper);
  EXPECT_EQ(refresh("asked").err, "");
  configure("", "", keeper);
  primary().sql("GRANT " + right + " ON *.* TO keeper");
  EXPECT_EQ(refresh("granted").err, "");
  EXPECT_TRUE(follows(replica) && knows(replica, "granted"));
}

TEST_P(Appliers, OfAFirstReleasesSchemaGoOnGettingItWithoutANewGrant) {
  start();
  Db& replica = add_replica();
  primary().create_first_stats_schema();
  configure("defaults: {refresh: false}\n", "", keeper_without_routine());
  once();
  ASSERT_TRUE(follows(replica));
  EXPECT_EQ(replica.text("SELECT table_name FROM histkeeper.table_status"), "orders");
  EXPECT_THAT(output({"check"}), HasSubstr("RISK     writes are logged as row events"));
}

class MariaDbAppliers : public Appliers {};
ON_SERVERS(MariaDbAppliers, "mariadb");

TEST_P(MariaDbAppliers, GetNothingUnreplicatedAndNeedNoRightUnderMixed) {
  start();
  Db& replica = add_replica();
  const std::string keeper = set_up_keeper(primary());
  configure("defaults: {replicate: false}\n", "", keeper);
  EXPECT_EQ(refresh("local").err, "");
  ASSERT_TRUE(follows(replica));
  EXPECT_EQ(replica.count("1 = 1", "mysql.column_stats"), 0);

  primary().sql("DROP DATABASE IF EXISTS histkeeper_admin;\nSET GLOBAL binlog_format = MIXED");
  EXPECT_THAT(refresh("local").err, HasSubstr("`replicate: false` needs BINLOG ADMIN"));
  configure("", "", keeper);
  EXPECT_EQ(refresh("shared").err, "");
  EXPECT_TRUE(follows(replica) && knows(replica, "shared"));
}

class AnalyzeRoutine : public ServerTest {};
ON_SERVERS(AnalyzeRoutine, "mysql");

TEST_P(AnalyzeRoutine, RunsNoOtherPreparedStatement) {
  db.create_orders(100);
  set_up_keeper(db);
  const auto keeper = db.another({"keeper", "k"});
  keeper->sql("PREPARE histkeeper_analyze FROM 'SELECT COUNT(*) FROM app.orders INTO @seen'");
  keeper->sql("CALL histkeeper_admin.change_histograms('app', 'orders', '[]', NULL, 0, true)");
  EXPECT_EQ(keeper->text("SELECT @seen IS NULL"), "1");
}

}  // namespace histkeeper::test
