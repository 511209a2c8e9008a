// The values of private and excluded columns stay in the store and the optimizer.
#include "support/fixtures.h"

namespace histkeeper::test {

class Secrets : public ServerTest {
 protected:
  static std::string all_published(Db& server) {
    return join(Strings{"tables", "columns", "versions", "refreshes", "alerts"}, "\n",
                [&](const std::string& table) { return server.text("SELECT * FROM histkeeper.published_" + table); });
  }
  std::string all_pages() const {
    const std::string table = "?server=test&schema=app&table=users";
    return join(
        Strings{"/", "/table" + table, "/column" + table + "&column=note", "/column" + table + "&column=api_key"}, "\n",
        [&](const std::string& path) { return http_get(port, path); });
  }
  void create_users() {
    db.write("CREATE TABLE users (id INT PRIMARY KEY, note VARCHAR(9), api_key VARCHAR(9))" +
             db.pick("", " WITH (autovacuum_enabled = off)") +
             ";\nINSERT INTO users SELECT i, 'old-note', 'old-key' FROM " + db.numbers(1, 2000));
  }

  int port = free_port();
  std::string listen = fmt::format("listen: 127.0.0.1:{}\n", port);
};
ON_ALL_SERVERS(Secrets);

TEST_P(Secrets, AreKeptForTheOptimizerAloneUnlessDeclaredPublic) {
  create_users();
  std::string said = once();
  db.write("UPDATE users SET api_key = 'new-key' WHERE id <= 100");
  said += once();
  EXPECT_THAT(said, HasSubstr("api_key: its values have drifted"));
  EXPECT_THAT(said + all_published(db), ::testing::AllOf(HasSubstr("old-note"), Not(HasSubstr("-key"))));
  EXPECT_LT(db.q_error("api_key = 'new-key'", "users"), 1.05);

  configure("defaults: {public_columns: [api_key]}\n");
  once();
  EXPECT_THAT(db.published("api_key", "users").dump(), HasSubstr("new-key"));
}

class Withdrawing : public Secrets {};
ON_SERVERS(Withdrawing, "mariadb", "pg18");

TEST_P(Withdrawing, ReachesSchemaHubAndPagesAndResamplesNothing) {
  Db hub = hub_database(db.kind());
  const std::string settings = listen + "hub: '" + hub.url() + "'\n";
  create_users();
  db.create_orders(1000);
  once();
  db.write("INSERT INTO users SELECT i, 'new-note', 'old-key' FROM " + db.numbers(2001, 2100));
  once();
  configure(settings);
  Daemon daemon(config);
  for (const char* policy : {"exclude_columns: [note]", "private_columns: [NOTE]", "columns: [id, api_key, status]"}) {
    SCOPED_TRACE(policy);
    for (const bool shown : {true, false}) {
      configure(fmt::format("{}defaults: {{min_interval: 0, {}}}\n", settings, shown ? "" : policy));
      ASSERT_TRUE(daemon.logs("connected"));
      daemon.signal(SIGHUP);
      ASSERT_TRUE(eventually([&] {
        return has(all_published(db), "-note") == shown && has(all_published(hub), "-note") == shown &&
               has(all_pages(), "-note") == shown;
      }));
      ASSERT_TRUE(settles("users") && settles());
    }
  }
  EXPECT_EQ(refreshes().size(), 1);
  EXPECT_EQ(refreshes("users").size(), 2);
}

class QuotingErrors : public Secrets {};
ON_SERVERS(QuotingErrors, "pg15");

TEST_P(QuotingErrors, ReachNeitherLogNorSchemaNorPageNorAlert) {
  create_users();
  db.sql(
      "CREATE FUNCTION picky(v text) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT v';\nCREATE INDEX ON users "
      "(picky(api_key));\n"
      "CREATE OR REPLACE FUNCTION picky(v text) RETURNS text IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN RAISE 'cannot take "
      "%', v; END $$");
  configure(listen + "alerts: {failures: 1}\n");
  const Daemon daemon(config);
  ASSERT_TRUE(eventually([&] { return db.count("firing", "histkeeper.alerts") == 1; }));
  ASSERT_TRUE(daemon.logs("1 alert firing"));
  for (const std::string& shown :
       {daemon.log(), all_published(db), all_pages(), cli({"status", "--check"}).out, cli({"once"}).err})
    EXPECT_THAT(shown, ::testing::AllOf(HasSubstr("may quote column values"), Not(HasSubstr("old-key"))));
  EXPECT_THAT(output({"status"}), HasSubstr("cannot take old-key"));
}

}  // namespace histkeeper::test
