// What a new user meets with an account that has no rights yet: `audit`, `init`, `check`, and watching only.

#include <sys/stat.h>

#include <csignal>
#include <filesystem>

#include "support/fixtures.h"

namespace histkeeper::test {
namespace {

size_t occurrences(const std::string& text, const std::string& part) {
  return split(replace_all(text, part, "\x1e"), '\x1e').size() - 1;
}

class FirstHour : public ServerTest {
 protected:
  std::string create_keeper(Db& server) {
    server.sql("CREATE USER keeper " + server.pick("IDENTIFIED BY 'p#ss'", "PASSWORD 'p#ss'"));
    return server.url("keeper:p%23ss");
  }
  Outcome init(const std::string& url, Strings options = {}) const {
    options.insert(options.begin(), {kProgram, "init", url, "-c", written, "--state", state});
    return run(options);
  }
  static std::string sql_in(const std::string& out) {
    return out.substr(std::min(out.find("-- Run this"), out.size()));
  }

  const std::string written = dir.path("histkeeper.yaml");
};
ON_ALL_SERVERS(FirstHour);

TEST_P(FirstHour, AuditWorksAfterTheOneGrantThatItAsksFor) {
  for (const char* table : {"a", "b", "c"}) db.create_orders(3000, table);
  configure("", "", create_keeper(db));
  const Outcome denied = cli({"audit"});
  const std::string lead = "an administrator can run: ";
  EXPECT_EQ(denied.code, 1);
  ASSERT_EQ(occurrences(denied.err, lead), 1) << denied.err;
  db.client(denied.err.substr(denied.err.find(lead) + lead.size()));
  const Outcome allowed = cli({"audit"});
  EXPECT_EQ(allowed.err, "");
  EXPECT_THAT(allowed.out, ::testing::AllOf(HasSubstr("app.c"), HasSubstr("is not guarded")));
  EXPECT_EQ(cli({"audit", "app.a", "--exact"}).code, 0);
}

TEST_P(FirstHour, InitLeadsToADaemonThatOnlyWatchesAndAReloadToOneThatRefreshes) {
  db.create_orders(3000);
  if (db.is_postgres()) db.analyze("orders", "id, customer, status, amount, created_at");
  const std::string histograms = db.histograms();
  db.count("status = 'open'");
  const Outcome first = init(create_keeper(db));
  ASSERT_EQ(first.code, 0) << first.err;
  EXPECT_THAT(first.out + read_file(written), Not(::testing::ContainsRegex("p#ss|p%23ss")));
  EXPECT_EQ(std::filesystem::status(written + ".password").permissions(), std::filesystem::perms(0600));
  db.client(sql_in(first.out));
  const Outcome second = init(db.url("keeper"));
  EXPECT_THAT(second.out, ::testing::EndsWith("Next, run: histkeeper run -c '" + written + "'\n")) << second.err;
  config = written;
  EXPECT_THAT(output({"check"}), HasSubstr("All is in place"));
  // Of the shared servers, only MySQL keeps statement statistics.
  EXPECT_EQ(has(read_file(written), "columns: used"), db.kind() == "mysql");

  const int port = free_port();
  dir.write(
      "histkeeper.yaml",
      read_file(written) + fmt::format("poll_interval: 200ms\nalerts: {{stale_for: 0}}\nlisten: 127.0.0.1:{}\n", port));
  EXPECT_THAT(cli({"health"}).out, HasSubstr("no daemon"));
  const Daemon daemon(config);
  ASSERT_TRUE(eventually([&] { return status().at("condition").text() == db.pick("watched", "fresh"); }));
  EXPECT_THAT(output({"status", "--check"}), HasSubstr("HISTKEEPER OK"));
  EXPECT_EQ(output({"health"}), "ok");
  EXPECT_EQ(db.histograms(), histograms);
  EXPECT_TRUE(db.is_postgres() || has(output({"audit"}), "only watches app.orders"));

  dir.write("histkeeper.yaml",
            read_file(written) + "policies: [{match: {table: app.*}, refresh: true, min_interval: 0}]\n");
  db.client(sql_in(cli({"check"}).out));
  daemon.signal(SIGHUP);
  db.append_orders(3001, 4000, "new");
  EXPECT_TRUE(eventually([&] { return db.q_error("status = 'new'") < 1.05; }));
  EXPECT_THAT(daemon.log(), Not(HasSubstr("failed")));
}

TEST_P(FirstHour, CheckForeseesATableThatIsCreatedLater) {
  db.create_orders(100);
  configure("", "", create_keeper(db));
  db.sql(db.pick("GRANT SELECT ON app.orders TO keeper",
                 "GRANT USAGE ON SCHEMA app TO keeper;\nGRANT SELECT ON app.orders TO keeper"));
  const std::string told = cli({"check"}).out;
  EXPECT_THAT(told, HasSubstr("tables that are created later in app"));
  db.client(sql_in(told));
  EXPECT_THAT(output({"check"}), ::testing::AllOf(HasSubstr("All is in place"), Not(HasSubstr("created later"))));
  db.create_orders(3000, "migrated");
  output({"once", "--force"});
  EXPECT_LT(db.q_error("status = 'open'", "migrated"), 1.05);
}

class FirstHourOnce : public FirstHour {};
ON_SERVERS(FirstHourOnce, "mariadb");

TEST_P(FirstHourOnce, InitOverwritesNothingThatSomeoneWrote) {
  db.create_orders(100);
  ASSERT_EQ(mkfifo(dir.path("pipe").c_str(), S_IRWXU), 0);
  EXPECT_THAT(run({kProgram, "init", db.url(), "-c", dir.path("pipe")}).err, HasSubstr("no regular file"));
  EXPECT_EQ(init(db.url("admin:wrong")).code, 1);
  EXPECT_FALSE(std::filesystem::exists(written) || std::filesystem::exists(written + ".password"));
  ASSERT_EQ(init(db.url("admin"), {"--password-file", dir.write("mine", "admin\n")}).code, 0);
  EXPECT_FALSE(std::filesystem::exists(written + ".password"));
  EXPECT_EQ(init(create_keeper(db)).code, 2) << "the file is for another URL";
  const std::string edited = read_file(written) + "log_level: debug\n";
  dir.write("histkeeper.yaml", edited);
  EXPECT_THAT(init(db.url()).err, HasSubstr("--force"));
  EXPECT_EQ(read_file(written), edited);
  EXPECT_EQ(init(db.url(), {"--force", "--server", "a: \"b\" #/é"}).code, 0);
  EXPECT_EQ(read_file(written + ".old"), edited);
  EXPECT_THAT(init(replace_all(db.url("admin"), "/app", "/mysql"), {"--force"}).err, HasSubstr("using password: NO"));
  EXPECT_THAT(must_run({kProgram, "check", "-c", written}), ::testing::StartsWith("a: \"b\" #/é\n"));
}

TEST_P(FirstHourOnce, HealthFailsForADaemonThatDoesNotAnswer) {
  configure(fmt::format("listen: 127.0.0.1:{}\n", free_port()));
  const Daemon daemon(config);
  ASSERT_TRUE(eventually([&] { return cli({"health"}).code == 0; }));
  daemon.signal(SIGSTOP);
  const Outcome frozen = cli({"health"});
  daemon.signal(SIGCONT);
  EXPECT_EQ(frozen.code, 1);
  EXPECT_THAT(frozen.out, HasSubstr("does not answer"));
}

TEST_P(FirstHourOnce, CheckForeseesASchemaThatIsCreatedLater) {
  db.create_orders(100);
  const std::string url = set_up_keeper(db);
  configure("", "", url.substr(0, url.rfind('/')));
  EXPECT_THAT(output({"check"}),
              ::testing::AllOf(HasSubstr("schemas that are created later"), Not(HasSubstr("All is in place"))));
}

TEST_P(FirstHourOnce, AReplicaIsMatchedToItsOwnOfTwoPrimariesWithOneId) {
  Replication replication(db.kind());
  Db& replica = replication.add_replica();
  replication.primary.create_orders(3000);
  OwnServer twin(db.kind(), "--server-id=" + replication.primary.text("SELECT @@server_id"));
  twin.db.create_orders(500);
  twin.db.sql("UPDATE orders SET status = 'other'");
  ASSERT_TRUE(eventually([&] { return replica.count("TRUE") == 3000; }));
  dir.write("config.yaml",
            fmt::format("state: state.db\npoll_interval: 200ms\nservers: {{twin: '{}', own: '{}', test: '{}'}}",
                        twin.db.url(), replication.primary.url(), replica.url()));
  const Daemon daemon(config);
  EXPECT_TRUE(eventually([&] {
    return run({"sqlite3", state, "SELECT primary_name FROM servers WHERE name = 'test'"}).out == "own\n" &&
           replica.q_error("status = 'open'") < 1.05;
  }));
  EXPECT_THAT(cli({"check"}).out, HasSubstr("ok       receive the histograms of own"));
}

class FirstHourWithReplicas : public FirstHour {};
ON_SERVERS(FirstHourWithReplicas, "mysql", "mariadb");

TEST_P(FirstHourWithReplicas, InitListsThemOrSaysWhatItCannotTell) {
  Replication replication(db.kind());
  Db& primary = replication.primary;
  Db& replica = replication.add_replica();
  const std::string keeper = create_keeper(primary);
  primary.create_orders(100);
  ASSERT_TRUE(eventually([&] { return replica.count("TRUE") == 100; }));
  const std::string blind = init(keeper).out;
  EXPECT_THAT(blind, ::testing::AllOf(HasSubstr("cannot yet see whether there are replicas"),
                                      HasSubstr("-- Then run: histkeeper init")));
  primary.client(sql_in(blind));
  EXPECT_THAT(init(keeper).out, HasSubstr("does not tell its port"));
  const Json found = init(primary.url(), {"--force", "--json"}).json();
  EXPECT_EQ(found.at("servers").items().size(), 2) << found.dump();
  EXPECT_THAT(read_file(written), HasSubstr("\n    url: \"" + replica.url("admin")));
  EXPECT_THAT(run({kProgram, "check", "-c", written}).out, Not(HasSubstr("not listed")));
}

class FirstHourOnPostgres : public FirstHour {};
ON_SERVERS(FirstHourOnPostgres, "pg15", "pg18");

TEST_P(FirstHourOnPostgres, InitFindsAStandbyOnThePrimarysPort) {
  OwnServer primary(db.kind());
  primary.db.create_orders(100);
  OwnServer standby(db.kind(), "", primary.db.port());
  // The primary moves to another address of loopback, and the standby takes its place.
  primary.control("stop");
  standby.db.sql(fmt::format("ALTER SYSTEM SET primary_conninfo = 'host=127.0.0.2 port={} user=admin password=admin'",
                             primary.db.port()));
  standby.control("stop");
  must_run({kTestDb, "up", db.kind(), std::to_string(primary.db.port())}, {"TESTDB_OPTIONS=-h 127.0.0.2"});
  must_run({kTestDb, "up", db.kind(), std::to_string(standby.db.port())},
           {fmt::format("TESTDB_OPTIONS=-p {}", primary.db.port())});
  const std::string url = replace_all(primary.db.url(), "127.0.0.1", "127.0.0.2");
  EXPECT_TRUE(eventually([&] { return has(init(url).out, "It only watches app, app-replica-1."); })) << init(url).out;
}

TEST_P(FirstHourOnPostgres, CheckForeseesTheNextTenantsSchema) {
  db.create_orders(100);
  const std::string url = create_keeper(db);
  configure("", "tables: [app.*],", url);
  db.client(sql_in(cli({"check"}).out));
  EXPECT_THAT(output({"check"}), HasSubstr("All is in place"));
  configure("", "", url);
  const std::string told = output({"check"});
  EXPECT_THAT(told, ::testing::AllOf(HasSubstr("schemas that are created later"), Not(HasSubstr("All is in place"))));
  db.client(sql_in(told));
  EXPECT_THAT(output({"check"}), HasSubstr("All is in place"));
  db.write("CREATE SCHEMA tenant;\nCREATE TABLE tenant.t AS SELECT i % 5 AS a FROM " + db.numbers(1, 1000));
  EXPECT_THAT(output({"once", "--force", "--table", "tenant.t"}), HasSubstr("1 histogram"));
  db.sql("DROP SCHEMA tenant CASCADE");
}

TEST_P(FirstHourOnPostgres, AuditExplainsAnErrorThatIsNotTheRatioOfItsCountsAndNamesWhatItLeftOut) {
  db.write("CREATE TABLE t WITH (autovacuum_enabled = off) AS SELECT i % 2 AS a FROM " + db.numbers(1, 20'000) +
           ";\nANALYZE t;\nINSERT INTO t SELECT 7 FROM " + db.numbers(1, 1000));
  for (const char* target : {"app.*", "app.t"})
    EXPECT_THAT(output({"audit", target}), ::testing::ContainsRegex("\\*4[0-9.]+x(.|\n)*\\* Counts below 0.1"));
  db.create_orders(100);
  configure("", "", create_keeper(db));
  db.sql("ANALYZE t;\nGRANT USAGE ON SCHEMA app TO keeper;\nGRANT SELECT ON t TO keeper");
  EXPECT_THAT(output({"audit"}), HasSubstr("Not judged: the table app.orders"));
}

class FirstHourAfterUpgrade : public FirstHour {};
ON_SERVERS(FirstHourAfterUpgrade, "pg18");

TEST_P(FirstHourAfterUpgrade, CheckAsksForMaintainWhereOnlyTheRoutineWasGranted) {
  db.create_orders(3000);
  configure("", "", set_up_keeper(db));
  db.client(read_file(SOURCE_DIR "/sql/setup/postgres.sql") +
            "REVOKE pg_maintain FROM keeper; GRANT USAGE ON SCHEMA histkeeper_admin TO keeper;"
            "GRANT EXECUTE ON FUNCTION histkeeper_admin.analyze_table TO keeper;");
  const std::string told = output({"check"});
  EXPECT_THAT(told, ::testing::AllOf(HasSubstr("without MAINTAIN"), Not(HasSubstr("All is in place"))));
  db.client(sql_in(told));
  EXPECT_THAT(output({"check"}), HasSubstr("All is in place"));
  once();
  EXPECT_EQ(refreshes().at(0).at("method").text(), "sample");
}

}  // namespace
}  // namespace histkeeper::test
