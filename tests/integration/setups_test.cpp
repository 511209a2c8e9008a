// Replicas, clusters, managed servers and proxies, and what a new user meets first.

#include <unistd.h>

#include "support/fixtures.h"
#include "support/slow_link.h"

namespace histkeeper::test {
namespace {

std::string two_servers(const Db& first, const Db& second) {
  return fmt::format("{}poll_interval: 200ms\nstate: state.db\nservers: {{first: '{}', test: '{}'}}\n", kEager,
                     first.url(), second.url());
}

class Gaps : public ServerTest {
 protected:
  std::string condition_on_second() const {
    return json({"status", "--server", "test"}).at("tables").items().at(0).at("condition").text();
  }
};
ON_SERVERS(Gaps, "mysql", "mariadb");

TEST_P(Gaps, AReplicaThatLacksHistogramsIsReportedUntilItHasThem) {
  const bool mysql = db.kind() == "mysql";
  Replication replication(db.kind());
  Db& primary = replication.primary;
  if (!mysql) primary.sql("SET GLOBAL binlog_format = MIXED");
  Db& replica = replication.add_replica();
  primary.create_orders(3000);
  ASSERT_TRUE(eventually([&] { return replica.count("TRUE") == 3000; }));
  configure("", "", primary.url());
  EXPECT_THAT(cli({"check"}).out,
              HasSubstr("1 replica(s) or other readers of the binary log are connected but not listed"));
  const auto obstruct = [&](bool on) {
    replica.sql(mysql ? fmt::format("SET GLOBAL read_only = {}", on)
                      : fmt::format("STOP REPLICA;\nSET GLOBAL replicate_wild_ignore_table = '{}';\nSTART REPLICA",
                                    on ? "mysql.%" : ""));
  };
  obstruct(true);
  dir.write("config.yaml", two_servers(primary, replica));
  const Daemon daemon(config);
  ASSERT_TRUE(eventually([&] { return primary.count("kind = 'replica_stale' AND firing", "histkeeper.alerts") == 1; }));
  const std::string cause = mysql ? "Keep the queries that need histograms on the primary" : "a filter leaves";
  EXPECT_EQ(condition_on_second(), "stale");
  EXPECT_THAT(output({"status"}), HasSubstr(cause));
  const Outcome check = cli({"check"});
  EXPECT_EQ(check.code, 1);
  EXPECT_THAT(check.out, ::testing::AllOf(HasSubstr(cause), Not(HasSubstr("not listed"))));

  obstruct(false);
  primary.append_orders(3001, 3100, "new");
  output({"once", "--force"});
  EXPECT_TRUE(eventually(
      [&] { return condition_on_second() == "fresh" && primary.count("firing", "histkeeper.alerts") == 0; }));
  EXPECT_LT(replica.q_error("status = 'open'"), 1.1);
  EXPECT_EQ(cli({"check"}).code, 0);
}

class Clusters : public Gaps {};
ON_SERVERS(Clusters, "mysql", "mariadb");

TEST_P(Clusters, OneNodeLeadsAndTheOtherGetsItsHistogramsOrIsReported) {
  if (!environment("HISTKEEPER_CLUSTER_TESTS")) GTEST_SKIP() << "CLUSTERS RUN UNDER scripts/test --versions";
  OwnServer first(db.kind(), nullptr);
  OwnServer second(db.kind(), &first);
  first.db.create_orders(60'000);
  ASSERT_TRUE(eventually([&] { return second.db.count("TRUE") == 60'000; }));
  dir.write("config.yaml", two_servers(first.db, second.db));
  const Daemon daemon(config);
  if (db.kind() == "mysql") {
    EXPECT_TRUE(eventually([&] { return second.db.count("kind = 'replica_stale'", "histkeeper.alerts") == 1; }));
    EXPECT_LT(first.db.q_error("status = 'open'"), 1.2);
    EXPECT_EQ(cli({"check"}).code, 1);
    return;
  }
  const std::string histograms = "SELECT column_name, MD5(histogram) FROM mysql.column_stats ORDER BY 1";
  const auto both_know = [&](const std::string& where) {
    return eventually(
        [&] { return second.db.q_error(where) < 1.2 && second.db.text(histograms) == first.db.text(histograms); });
  };
  EXPECT_TRUE(both_know("status = 'open'"));
  second.db.append_orders(60'001, 66'000, "new");
  EXPECT_TRUE(both_know("status = 'new'"));
  EXPECT_EQ(second.db.text("SELECT DISTINCT server_name FROM histkeeper.table_status"), "first");
  EXPECT_THAT(daemon.log(), Not(HasSubstr("failed")));
  EXPECT_TRUE(eventually([&] { return cli({"check"}).code == 0 && condition_on_second() == "fresh"; }));

  first.control("stop");
  second.db.append_orders(66'001, 72'000, "later");
  EXPECT_TRUE(eventually([&] { return second.db.q_error("status = 'later'") < 1.2; }));
}

class ManagedMySql : public ServerTest {};
ON_SERVERS(ManagedMySql, "mysql");

TEST_P(ManagedMySql, WorksWithPartialRevokesNoSuperuserAndNoPerformanceSchema) {
  OwnServer own("mysql", "--partial-revokes=ON --performance-schema=OFF");
  Db& server = own.db;
  server.create_orders(20'000);
  server.sql(
      "CREATE USER master IDENTIFIED BY 'm';\nCREATE USER keeper IDENTIFIED BY 'k';\n"
      "GRANT SELECT, INSERT, UPDATE, DELETE, CREATE, DROP, ALTER, INDEX, PROCESS, EXECUTE, CREATE VIEW, SHOW VIEW, "
      "CREATE ROUTINE, ALTER ROUTINE, CREATE USER ON *.* TO master WITH GRANT OPTION;\n"
      "REVOKE INSERT, UPDATE, DELETE ON mysql.* FROM master");
  configure("", "", server.url("keeper:k"));
  must_run({"mariadb", "--no-defaults", "--comments", "--ssl", "-h127.0.0.1", "-P" + std::to_string(server.port()),
            "-umaster", "-pm"},
           {}, missing_sql(server.url("keeper:k")));
  EXPECT_THAT(
      output({"check"}),
      ::testing::AllOf(HasSubstr("All is in place"),
                       HasSubstr("if the server allows it, run: GRANT SELECT, UPDATE ON mysql.innodb_index_stats")));
  once();
  server.append_orders(20'001, 20'600, "new");
  once();
  EXPECT_LT(server.q_error("status = 'new'"), 1.1);
  server.sql("UPDATE orders SET status = 'moved' WHERE id <= 9000");
  once();
  EXPECT_LT(server.q_error("status = 'moved'"), 1.1);
  EXPECT_THAT(once(), HasSubstr("1 fresh"));

  server.sql("REVOKE INSERT ON app.* FROM master");
  EXPECT_THAT(cli({"check"}).out, HasSubstr("MISSING  analyze app.orders through histkeeper_admin"));
}

class ManagedPostgres : public ServerTest {};
ON_SERVERS(ManagedPostgres, "pg15", "pg18");

TEST_P(ManagedPostgres, AnAdministratorWhoIsNoSuperuserCanRunTheSqlAndItCoversLaterTables) {
  db.sql(
      "CREATE USER shop CREATEROLE PASSWORD 's';\nGRANT pg_monitor TO shop WITH ADMIN OPTION;\nGRANT CREATE ON "
      "DATABASE app TO shop;\nALTER SCHEMA app OWNER TO shop");
  const auto master = db.another({"shop", "s"});
  master->create_orders(3000);
  master->sql("CREATE USER keeper PASSWORD 'k'");
  configure("", "", db.url("keeper:k"));
  EXPECT_THAT(cli({"audit"}).err, HasSubstr("GRANT SELECT ON ALL TABLES IN SCHEMA app TO keeper"));
  // The second round lets the administrator dump what the first has made room for.
  for (int round = 0; round < 2; ++round)
    must_run({"psql", "-Xq", "-v", "ON_ERROR_STOP=1", db.url("shop:s")}, {}, missing_sql(db.url("keeper:k")));
  master->create_orders(3000, "later");
  once();
  EXPECT_THAT(output({"check"}), HasSubstr("All is in place"));
  EXPECT_LT(db.q_error("status = 'open'", "later"), 1.1);

  db.create_orders(100, "foreign_owned");
  db.sql("GRANT SELECT ON foreign_owned TO keeper");
  EXPECT_THAT(cli({"check"}).out, HasSubstr("MISSING  analyze the tables of app"));
  db.sql("DROP OWNED BY keeper, shop CASCADE;\nDROP ROLE keeper;\nDROP ROLE shop");
}

class Proxies : public ServerTest {
 protected:
  void configure_through(const SlowLink& link, const std::string& state_file = "state.db") {
    dir.write("config.yaml", fmt::format("{{poll_interval: 200ms, state: {}, servers: {{test: "
                                         "'mysql://admin:admin@127.0.0.1:{}/app?ssl-mode=DISABLED'}}}}",
                                         state_file, link.port()));
  }
};
ON_SERVERS(Proxies, "mariadb");

TEST_P(Proxies, TheVersionIsTheServersAndAnOldOneIsRefusedByName) {
  db.create_orders(3000);
  const std::string version = db.text("SELECT @@version");
  const std::string number = version.substr(0, version.find('-'));
  // Only in the handshake does a NUL follow it.
  const SlowLink masked(db.port(), "", {{version + '\0', "5.5.30" + std::string(version.size() - 6, ' ') + '\0'}});
  configure_through(masked);
  EXPECT_THAT(output({"check"}), HasSubstr("MariaDB " + number));
  const SlowLink old(db.port(), "", {{number + "-", "10.5.9" + std::string(number.size() - 5, '-')}});
  configure_through(old);
  EXPECT_THAT(cli({"check"}).out, HasSubstr("needs MariaDB 10.6 or later, and this is 10.5.9"));
}

TEST_P(Proxies, OneThatLosesTheSessionIsRefusedByName) {
  db.create_orders(3000);
  const SlowLink sharing(db.port(), "", {{"SET @histkeeper_connection", "SET @elsewhere_connections"}});
  configure_through(sharing);
  EXPECT_THAT(cli({"once"}).err, HasSubstr("ProxySQL or another proxy"));
}

TEST_P(Proxies, WithoutNamedLocksOneOfTwoDaemonsStillLeads) {
  Db server = statements_server("mariadb");
  server.create_orders(3000);
  const SlowLink denying(server.port(), "", {{"GET_LOCK(", "NOT_LOCK("}});
  configure_through(denying);
  auto leader = std::make_unique<Daemon>(config);
  ASSERT_TRUE(settles());
  EXPECT_TRUE(eventually([&] { return server.count("TRUE", "histkeeper.table_status") == 1; }));
  configure_through(denying, "second.db");
  const Daemon standby(config);
  ASSERT_TRUE(standby.logs("another histkeeper daemon leads"));
  leader.reset();
  EXPECT_TRUE(
      eventually([&] { return json({"status"}).at("servers").items().at(0).at("condition").text() == "primary"; }));
}

class FirstSteps : public ServerTest {
 protected:
  std::string on_terminal(const std::string& arguments) const {
    return must_run({"script", "-qec", fmt::format("{} {} -c {}", kProgram, arguments, config), "/dev/null"});
  }
};
ON_SERVERS(FirstSteps, "mysql", "mariadb", "pg18");

TEST_P(FirstSteps, AnAuditRanksTheTablesAndItsNextStepRunsAsPrinted) {
  db.create_orders(5000, "good");
  db.analyze("good", "customer, status, amount, created_at");
  db.create_orders(5000, db.connection().identifier("it's [bad]"));
  const Json audit = json({"audit"});
  const Json& worst = audit.at("tables").items().at(0);
  EXPECT_EQ(worst.at("table").text(), "it's [bad]");
  for (const Json& column : worst.at("columns").items()) {
    if (column.at("column").text() != "amount") continue;
    for (const Json& judged : column.at("predicates").items())
      EXPECT_NEAR(judged.at("estimated_rows").as_number(),
                  db.explain("amount " + judged.at("predicate").text(), db.connection().identifier("it's [bad]")), 1);
  }
  const std::string printed = output({"audit", "app.*"});
  must_run({"sh", "-c", std::string("PATH=" BUILD_DIR ":$PATH;") + printed.substr(printed.rfind('\n'))});
  EXPECT_LT(db.q_error("status = 'open'", db.connection().identifier("it's [bad]")), 1.1);
}

TEST_P(FirstSteps, OnATerminalStatusShowsWhatNeedsAttention) {
  db.create_orders(500);
  db.create_orders(500, "quiet");
  once();
  output({"pin", "app.orders.status"});
  EXPECT_THAT(on_terminal("status"), ::testing::AllOf(HasSubstr("No daemon is running"), HasSubstr("2 tables: 2 fresh"),
                                                      HasSubstr("pinned: status"), Not(HasSubstr("quiet"))));
  EXPECT_THAT(on_terminal("status --all") + output({"status"}), ::testing::ContainsRegex("quiet(.|\n)*quiet"));
  const Daemon daemon(config);
  ASSERT_TRUE(daemon.logs("connected"));
  EXPECT_THAT(on_terminal("status"), Not(HasSubstr("No daemon")));
}

TEST_P(FirstSteps, APasswordCommandIsRunForEachConnectionAndQuotedNowhere) {
  db.create_orders(500);
  dir.write("token", "admin\n");
  configure("", fmt::format("password_command: 'cat {} || {{ echo hunter2 >&2; exit 7; }}',", dir.path("token")),
            db.url("admin"));
  once();
  unlink(dir.path("token").c_str());
  EXPECT_THAT(cli({"once"}).err,
              ::testing::AllOf(HasSubstr("password_command failed with status 7"), Not(HasSubstr("hunter2"))));
}

}  // namespace
}  // namespace histkeeper::test
