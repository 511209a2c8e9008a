// What a trial, a password command and the binary log may do to a server's other users.

#include <csignal>

#include "collectors/mysql_common/workload.h"
#include "support/fixtures.h"

namespace histkeeper::test {
namespace {

class TrialNeighbours : public ServerTest {
 protected:
  void SetUp() override {
    ServerTest::SetUp();
    if (IsSkipped() || HasFatalFailure()) return;
    db.create_orders(5000);
    configure("", "", db.url() + db.pick("", "?options=-csearch_path%3Dapp"));
  }
  std::string refusals(const std::string& script) {
    const Json tried = json({"trial", "--workload", dir.write("q.sql", script)});
    return join(tried.at("refused").items(), "\n", [](const Json& refused) { return refused.dump(); });
  }
};
ON_ALL_SERVERS(TrialNeighbours);

TEST_P(TrialNeighbours, DdlDoesNotWaitForAQuery) {
  const std::string query =
      fmt::format("SELECT MAX(id), {}(100) FROM orders WHERE status = 'open'", db.pick("SLEEP", "pg_sleep"));
  Process trial(
      {kProgram, "trial", "-c", config, "--timeout", "200s", "--workload",
       dir.write("q.sql", db.pick("SELECT id, SLEEP(100) FROM orders WHERE status = 'open' LIMIT 1", query))});
  ASSERT_TRUE(eventually([&] {
    return db.is_postgres() ? db.count("wait_event = 'PgSleep'", "pg_stat_activity") > 0
                            : db.has_other_client("state = 'User sleep'");
  }));
  db.sql(db.pick("SET lock_wait_timeout = 20", "SET lock_timeout = '20s'"));
  EXPECT_NO_THROW(db.sql("ALTER TABLE orders ADD note INT"));
  trial.signal(SIGTERM);
  trial.wait();
}

TEST_P(TrialNeighbours, QueriesWithEffectsAreRefusedByName) {
  db.sql(db.pick("CREATE FUNCTION bump() RETURNS INT DETERMINISTIC MODIFIES SQL DATA RETURN 1",
                 "CREATE FUNCTION bump() RETURNS int LANGUAGE sql AS 'SELECT 1'"));
  const std::string lock = db.pick("get_lock", "pg_advisory_lock");
  const std::string refused =
      refusals(fmt::format("SELECT COUNT(*) FROM orders WHERE status = 'open';\nSELECT {}({});\nSELECT "
                           "nextval(s);\nSELECT bump() FROM orders;\n"
                           "SELECT id FROM orders FOR UPDATE;\nSELECT id INTO copy FROM orders;\n{}",
                           upper(lock), db.pick("'billing', 1", "1"), db.pick("", "SELECT pg_notify('a', 'b');")));
  for (const std::string& part : Strings{"calls " + lock, "advances a sequence", "calls bump", "locks rows", "INTO",
                                         db.pick("", "sends a signal")})
    EXPECT_THAT(refused, HasSubstr(part));
  EXPECT_THAT(refused, Not(HasSubstr("q.sql:1")));
}

TEST_P(TrialNeighbours, AQueryRunsOnlyInTheSchemaOfItsLog) {
  const std::string query = "SELECT COUNT(*) FROM orders WHERE status = 'open';\n";
  const std::string refused = refusals(query + db.pick("use no-such;\n", "SET search_path = \"no-such\";\n") + query);
  EXPECT_THAT(refused, ::testing::AllOf(HasSubstr("q.sql:3"), Not(HasSubstr("q.sql:1"))));
}

class PasswordCommands : public ServerTest {};
ON_SERVERS(PasswordCommands, "mariadb");

TEST_P(PasswordCommands, NeverRunWhileATableIsHeld) {
  db.create_slow_table(300);
  const std::string script =
      dir.write("password", fmt::format("echo \"SELECT COUNT(*) FROM information_schema.processlist WHERE id <> "
                                        "CONNECTION_ID() AND info LIKE '%slow%'\" | {} sql mariadb >>{}\necho admin\n",
                                        kTestDb, dir.path("held")));
  configure("", "password_command: 'sh " + script + "',", db.url("admin"));
  EXPECT_THAT(once(), HasSubstr("installed"));
  EXPECT_THAT(read_file(dir.path("held")), ::testing::MatchesRegex("(0\n)+"));
}

class ChangeCapture : public ServerTest {};
ON_SERVERS(ChangeCapture, "mysql", "mariadb");

TEST_P(ChangeCapture, FindsEveryNameQuotedAndNoCommentAhead) {
  Replication servers(db.kind());
  Db& primary = servers.primary;
  primary.create_orders(2000);
  configure("", "", primary.url());
  const Records logs = primary.sql("FLUSH BINARY LOGS;\nSHOW BINARY LOGS");
  once();
  output({"uninstall", "--yes"});
  size_t statements = 0;
  for (const Record& event : primary.sql("SHOW BINLOG EVENTS IN '" + logs.back().text(0) + "'")) {
    if (event.text(2) != "Query") continue;
    ++statements;
    std::string statement = event.text(5);
    if (statement.starts_with("use `")) statement.erase(0, statement.find("; ") + 2);
    const Lexemes words = lex(statement, kMySqlDialect);
    EXPECT_NE(words.at(0).kind, Lexeme::Kind::Comment) << statement;
    // The servers write their keywords in capitals, as histkeeper does, but for the names of functions in a view.
    for (size_t i = 0; i < words.size() && !has(statement, " VIEW "); ++i) {
      const bool is_bare_name = words[i].kind == Lexeme::Kind::Word && words[i].text != upper(words[i].text);
      EXPECT_FALSE(is_bare_name && !words[i].text.starts_with("utf8") &&
                   !words[i].is_any({"innodb", "_utf8mb4", "ascii", "true", "false"}))
          << words[i].text << " in " << statement.substr(0, 300);
    }
  }
  EXPECT_GT(statements, 10);
}

TEST_P(ChangeCapture, IsRecognizedByCheck) {
  Replication servers(db.kind());
  Db& primary = servers.primary;
  primary.create_orders(100);
  configure("", "", primary.url());
  Db& reader = servers.add_replica();
  ASSERT_TRUE(eventually([&] { return primary.has_other_client("command LIKE 'Binlog Dump%'"); }));
  EXPECT_THAT(cli({"check"}).out, Not(HasSubstr("Debezium")));
  primary.sql(
      "DROP USER IF EXISTS debezium;\nCREATE USER debezium IDENTIFIED BY 'admin';\nGRANT REPLICATION SLAVE ON *.* TO "
      "debezium");
  reader.sql(db.kind() == "mysql"
                 ? "STOP REPLICA;\nCHANGE REPLICATION SOURCE TO SOURCE_USER = 'debezium';\nSTART REPLICA"
                 : "STOP REPLICA;\nCHANGE MASTER TO MASTER_USER = 'debezium';\nSTART REPLICA");
  ASSERT_TRUE(
      eventually([&] { return primary.has_other_client("command LIKE 'Binlog Dump%' AND user = 'debezium'"); }));
  EXPECT_THAT(cli({"check"}).out, ::testing::AllOf(HasSubstr("reader debezium looks like change data capture"),
                                                   HasSubstr("skip.unparseable.ddl")));
  configure("defaults: {replicate: false}\n", "publish: false,", primary.url());
  EXPECT_THAT(cli({"check"}).out, Not(HasSubstr("Debezium")));
}

}  // namespace
}  // namespace histkeeper::test
