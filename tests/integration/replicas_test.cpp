#include "support/database.h"

namespace histkeeper::test {

class Replicas : public ServerTest {};
ON_ALL_SERVERS(Replicas);

TEST_P(Replicas, AreNeverWrittenToUntilTheyArePromoted) {
  const bool mariadb = db.kind() == "mariadb";
  const std::string options =
      mariadb ? "--log-bin=binlog --log-slave-updates --binlog-format=ROW --gtid-strict-mode" : "";
  OwnServer primary(db.kind(), options);
  OwnServer replica(db.kind(), options, primary.db.port());
  primary.db.reconnect();
  for (const char* table : {"orders", "local_only", "by_analyze"}) primary.db.create_orders(3000, table);
  dir.write("config.yaml",
            fmt::format("{}poll_interval: 200ms\nstate: state.db\nservers: {{primary: '{}', test: '{}'}}\n"
                        "policies: [{{match: {{table: app.local_only}}, replicate: false}}, {{match: {{table: "
                        "app.by_analyze}}, method: native}}]",
                        kEager, primary.db.url(), replica.db.url()));
  // The daemon's own account, which on MariaDB may not choose the binary log's format.
  if (!db.is_postgres()) {
    const std::string keeper = set_up_keeper(primary.db);
    dir.write("limited.yaml",
              fmt::format("state: limited.db\ndefaults: {{method: native}}\nservers: {{primary: '{}'}}", keeper));
    must_run({kProgram, "once", "--table", "app.by_analyze", "-c", dir.path("limited.yaml")});
  }
  const Daemon daemon(config);
  ASSERT_TRUE(daemon.logs("the server is a replica"));
  for (const auto& [first, value] : {std::pair(3001, "one"), {4001, "two"}}) {
    const std::string where = fmt::format("status = '{}'", value);
    for (const char* table : {"local_only", "by_analyze", "orders"}) {
      primary.db.append_orders(first, first + 999, value, table);
      Db& served = table == std::string("local_only") ? primary.db : replica.db;
      EXPECT_TRUE(eventually([&] {
        return served.q_error(where, table) < 1.05 && has(replica.db.published("status", table).dump(), value);
      })) << table
          << " is off by " << served.q_error(where, table) << "; published is "
          << replica.db.published("status", table).dump();
    }
    EXPECT_EQ(replica.db.q_error(where, "local_only") < 1.05, db.is_postgres());
  }
  EXPECT_THAT(daemon.log(), Not(::testing::ContainsRegex("test app[^\n]*(installed|failed)")));
  if (!db.is_postgres()) {
    const std::string executed = mariadb ? "SELECT @@gtid_binlog_state" : "SELECT @@gtid_executed";
    EXPECT_TRUE(eventually([&] { return replica.db.text(executed) == primary.db.text(executed); }))
        << "an errant transaction, or a stalled applier";
    std::string logged;
    for (const Record& file : primary.db.sql("SHOW BINARY LOGS"))
      logged += primary.db.text("SHOW BINLOG EVENTS IN '" + file.text(0) + "'");
    EXPECT_THAT(logged, HasSubstr("by_analyze"));
    EXPECT_EQ(has(logged, "WITH 256 BUCKETS") || has(logged, "PERSISTENT FOR COLUMNS (`"), !db.takes_histograms())
        << "the applier is to run an ANALYZE of its own only if it can load no histogram";
  }

  primary.control("stop");
  replica.db.sql(db.pick("STOP REPLICA;\nRESET REPLICA ALL", "SELECT pg_promote()"));
  replica.db.append_orders(5001, 6000, "promoted");
  EXPECT_TRUE(eventually([&] { return replica.db.q_error("status = 'promoted'") < 1.05; }));
}

TEST_P(Replicas, AServerThatTurnsReadOnlyIsLeftAloneMeanwhile) {
  db.create_orders(3000);
  const auto set_read_only = [&](bool on) {
    db.sql(db.pick(fmt::format("SET GLOBAL read_only = {}", on),
                   fmt::format("SET default_transaction_read_only = off;\nALTER SYSTEM SET "
                               "default_transaction_read_only = {};\nSELECT pg_reload_conf()",
                               on)));
  };
  configure(kEager);
  const Daemon daemon(config);
  ASSERT_TRUE(settles());
  set_read_only(true);
  EXPECT_TRUE(daemon.logs("the server is read-only"));
  db.append_orders(3001, 4000, "new");
  EXPECT_TRUE(eventually([&] { return status().at("changed_rows").as_number() == 1000; }));
  EXPECT_EQ(cli({"once", "--force"}).code, 0);
  EXPECT_GT(db.q_error("status = 'new'"), 50);
  set_read_only(false);
  EXPECT_TRUE(eventually([&] { return db.q_error("status = 'new'") < 1.05; }));
}

}  // namespace histkeeper::test
