// The stats schema beside logical replication, and what else meets histkeeper on PostgreSQL.
#include <optional>

#include "support/database.h"

namespace histkeeper::test {

class Subscribers : public ServerTest {
 protected:
  void start() {
    publisher_server.emplace(db.kind(), "-c wal_level=logical");
    publisher().create_orders(1000);
    // It is on the same server, so its slot is made apart from it.
    publisher().sql("CREATE DATABASE copy");
    subscriber.emplace(db.kind(), publisher().port(), "copy");
    subscriber->sql("CREATE SCHEMA app");
    subscriber->create_orders(0);
  }
  Db& publisher() { return publisher_server->db; }
  void publish_all() { publisher().sql("CREATE PUBLICATION everything FOR ALL TABLES"); }
  void subscribe() {
    publisher().sql("SELECT pg_create_logical_replication_slot('copy', 'pgoutput')");
    subscriber->sql(
        fmt::format("CREATE SUBSCRIPTION copy CONNECTION '{}' PUBLICATION everything WITH (create_slot = false)",
                    publisher().url()));
    ASSERT_TRUE(eventually([&] { return subscriber->count("srsubstate <> 'r'", "pg_subscription_rel") == 0; }));
  }
  bool follows() {
    publisher().sql(fmt::format("INSERT INTO orders (id) VALUES ({})", --marker));
    return eventually([&] { return subscriber->count(fmt::format("id = {}", marker)) == 1; }, 20s);
  }
  void expect_refresh_to_pass(const std::string& server_name = "test") {
    EXPECT_EQ(cli({"once", "--force"}).err, "");
    EXPECT_TRUE(follows());
    EXPECT_EQ(publisher().text("SELECT server_name FROM histkeeper.column_statistics WHERE column_name = 'status'"),
              server_name);
  }

  std::optional<OwnServer> publisher_server;
  std::optional<Db> subscriber;
  int marker = 0;
};
ON_SERVERS(Subscribers, "pg15", "pg18");

TEST_P(Subscribers, GoOnWhenTheSchemaComesAfterThem) {
  start();
  publish_all();
  subscribe();
  configure("", "", set_up_keeper(publisher()));
  expect_refresh_to_pass();

  publisher().sql("DROP SCHEMA histkeeper CASCADE");
  db.create_orders(100);
  configure("hub: '" + publisher().url() + "'\n");
  expect_refresh_to_pass();
}

TEST_P(Subscribers, CanStartAtAnyMomentAfterTheSchema) {
  start();
  configure("", "", set_up_keeper(publisher()));
  once();
  publish_all();
  subscribe();
  expect_refresh_to_pass();
}

TEST_P(Subscribers, GoOnBesideAnAdministratorsExtension) {
  const ExtensionFiles files(db);
  start();
  publish_all();
  subscribe();
  publisher().sql("CREATE EXTENSION histkeeper");
  const std::string keeper = set_up_keeper(publisher());
  configure("", "", keeper);
  expect_refresh_to_pass();
  EXPECT_EQ(cli({"check"}).code, 0);

  publisher().sql(
      "DROP EXTENSION histkeeper;\nCREATE EXTENSION histkeeper;\nGRANT ALL ON ALL TABLES IN SCHEMA histkeeper TO "
      "keeper");
  EXPECT_THAT(cli({"once", "--force"}).err, HasSubstr("not published, as the publication 'everything'"));
  EXPECT_TRUE(follows());
}

TEST_P(Subscribers, ShareAServerWithAStandbyThatReadsTheViewsUntilTheyCome) {
  start();
  OwnServer standby(db.kind(), "-c wal_level=logical", publisher().port());
  publisher().reconnect();
  subscriber->reconnect();
  configure(kEager, "", set_up_keeper(publisher()));
  const Daemon daemon(config);
  const auto standby_reads = [&] { return standby.db.published("status").at("buckets").items().size() == 4; };
  EXPECT_TRUE(eventually(standby_reads));
  EXPECT_THAT(output({"check"}), HasSubstr("RISK     after CREATE PUBLICATION"));

  publish_all();
  ASSERT_TRUE(eventually([&] { return publisher().count("schemaname = 'histkeeper'", "pg_publication_tables") == 0; }));
  subscribe();
  expect_refresh_to_pass();
  EXPECT_THAT(output({"check"}), HasSubstr("RISK     a standby cannot read"));

  subscriber->sql("DROP SUBSCRIPTION copy");
  publisher().sql("DROP PUBLICATION everything");
  EXPECT_TRUE(eventually(standby_reads));
}

TEST_P(Subscribers, ThatTheFirstReleaseStoppedAreMendedAsTheManualSays) {
  if (db.major() < 15) GTEST_SKIP() << "POSTGRESQL COUNTS A SUBSCRIBER'S ERRORS FROM 15 ON";
  start();
  publisher().sql("ALTER SYSTEM SET wal_retrieve_retry_interval = '100ms';\nSELECT pg_reload_conf()");
  publish_all();
  subscribe();
  publisher().create_first_stats_schema();
  publisher().sql(
      "INSERT INTO histkeeper.published_alerts VALUES ('g', 'i', 'd', false, 's', NULL, NULL, 'stale', '', now())");
  ASSERT_TRUE(
      eventually([&] { return subscriber->count("apply_error_count > 0", "pg_stat_subscription_stats") == 1; }));

  configure("", "", publisher().url());
  once();
  subscriber->create_first_stats_schema();
  ASSERT_TRUE(follows());
  subscriber->sql("DROP SCHEMA histkeeper CASCADE");
  expect_refresh_to_pass();
  EXPECT_EQ(publisher().count("server_name = 's'", "histkeeper.alerts"), 1);
}

class BesidePostgres : public ServerTest {};
ON_SERVERS(BesidePostgres, "pg15", "pg18");

TEST_P(BesidePostgres, AnIdleDaemonHoldsNeitherVacuumsHorizonNorATable) {
  db.create_orders(2000);
  configure("poll_interval: 1s\n");
  const Daemon daemon(config);
  ASSERT_TRUE(settles());
  EXPECT_TRUE(eventually([&] {
    return db.text(
               "SELECT state, backend_xmin, backend_xid, (SELECT string_agg(locktype, ',') FROM pg_locks WHERE pid = "
               "a.pid)"
               " FROM pg_stat_activity a WHERE application_name = 'histkeeper' ") == "idle|NULL|NULL|advisory";
  }));
}

TEST_P(BesidePostgres, AnEventTriggerThatForbidsDdlIsNamedAndStopsNoRefresh) {
  db.create_orders(2000);
  db.sql(
      "CREATE FUNCTION forbid() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN IF tg_tag LIKE 'CREATE%' THEN RAISE "
      "'no DDL here'; END IF; END $$;\n"
      "CREATE EVENT TRIGGER frozen ON ddl_command_start EXECUTE FUNCTION forbid()");
  EXPECT_THAT(output({"check"}), ::testing::ContainsRegex("RISK +these event triggers .*: frozen"));
  EXPECT_THAT(cli({"once"}).err, HasSubstr("publish failed: no DDL here"));
  EXPECT_LT(db.q_error("status = 'open'"), 1.05);
}

}  // namespace histkeeper::test
