// Least privilege, passwords, sockets and TLS.
#include <unistd.h>

#include <filesystem>

#include "support/database.h"

namespace histkeeper::test {

class Privileges : public ServerTest {
 protected:
  void create_keeper() {
    db.sql(db.pick("CREATE USER keeper IDENTIFIED BY 'p@ss/w:rd%'", "CREATE USER keeper PASSWORD 'p@ss/w:rd%'"));
  }

  // Runs what `check` prints until it is content, as a new user would.
  void grant_what_check_asks() {
    const Outcome first = cli({"check", "--json"});
    ASSERT_EQ(first.code, 1) << first.err;
    db.client(first.json().at("servers").items().at(0).at("missing_sql").text());
    const Outcome second = cli({"check"});
    ASSERT_EQ(second.code, 0) << second.out;
  }

  const std::string login = "keeper:p%40ss%2Fw%3Ard%25";
};
ON_ALL_SERVERS(Privileges);

TEST_P(Privileges, CheckPrintsAllThatIsNeededAndNothingThatChangesData) {
  db.create_orders(5000);
  db.create_orders(5000, "by_analyze");
  create_keeper();
  configure("policies: [{match: {table: app.by_analyze}, method: native}]\n", "", db.url(login));
  ASSERT_NO_FATAL_FAILURE(grant_what_check_asks());
  EXPECT_EQ(cli({"once"}).err, "");
  for (const char* table : {"orders", "by_analyze"}) {
    db.append_orders(5001, 6000, "new", table);
    once();
    EXPECT_LT(db.q_error("status = 'new'", table), 1.05) << table;
  }

  const auto keeper = db.another({"keeper", "p@ss/w:rd%"});
  for (const char* statement :
       {"INSERT INTO app.orders (id) VALUES (0)", "UPDATE app.orders SET customer = 0", "DELETE FROM app.orders",
        "TRUNCATE app.orders", "ALTER TABLE app.orders ADD extra INT", "DROP TABLE app.orders"}) {
    EXPECT_THAT(error_of([&] { keeper->sql(statement); }), ::testing::ContainsRegex("denied|must be owner"))
        << statement;
  }
}

TEST_P(Privileges, TheDefinerRoutinesTakeOddNamesAsNames) {
  const std::string table = R"(a`b"; DROP TABLE x --')";
  const auto name = [&](const std::string& text) { return db.connection().identifier(text); };
  db.write(fmt::format("CREATE TABLE {0} ({1} VARCHAR(9));\nINSERT INTO {0} VALUES ('it''s')", name(table),
                       name(R"(c`), "\é')")));
  create_keeper();
  configure("", "", db.url(login));
  ASSERT_NO_FATAL_FAILURE(grant_what_check_asks());
  for (const char* method : {"sample", "native"}) {
    configure(fmt::format("defaults: {{method: {}}}\n", method), "", db.url(login));
    EXPECT_THAT(once(), HasSubstr("1 histogram"));
  }
}

TEST_P(Privileges, PasswordsComeFromFilesAndTheEnvironment) {
  db.create_orders(10);
  create_keeper();
  const auto connects = [&](const std::string& keys, const Strings& variables) {
    configure("", keys, db.url("keeper"));
    const Outcome outcome = cli({"check"}, variables);
    EXPECT_THAT(outcome.out + outcome.err, Not(HasSubstr("p@ss")));
    return has(outcome.out, "ok       connect");
  };
  const std::string home = "HOME=" + dir.path();
  EXPECT_FALSE(connects("", {home}));
  dir.write("secret_db", "p@ss/w:rd%\n");
  EXPECT_TRUE(connects("password_file: secret_db,", {home}));
  EXPECT_TRUE(connects("password_credential: db,", {home, "CREDENTIALS_DIRECTORY=" + dir.path()}));
  EXPECT_TRUE(connects("password_env: DB_SECRET,", {home, "DB_SECRET=p@ss/w:rd%"}));
  std::filesystem::permissions(dir.write(db.pick(".my.cnf", ".pgpass"), db.pick("[client]\npassword = \"p@ss/w:rd%\"\n",
                                                                                "*:*:*:keeper:p@ss/w\\:rd%\n")),
                               std::filesystem::perms(0600));
  EXPECT_TRUE(connects("", {home}));
}

TEST_P(Privileges, AUnixSocketServes) {
  db.create_orders(10);
  const std::string folder = must_run({kTestDb, "folder", db.kind()});
  configure("", "",
            db.pick("mysql://admin:admin@/app?socket=" + folder + "/socket",
                    fmt::format("postgresql://admin:admin@{}:{}/app", percent_encode(folder), db.port())));
  EXPECT_THAT(once(), HasSubstr("installed"));
}

class Tls : public ServerTest {};
ON_SERVERS(Tls, "mysql", "mariadb", "pg15");

TEST_P(Tls, IsVerifiedWhenAskedFor) {
  for (const char* name : {"right", "wrong"}) make_certificate(dir.path(name));
  if (geteuid() == 0) must_run({"chown", "-R", "nobody", dir.path()});
  OwnServer server(
      db.kind(), fmt::format(fmt::runtime(db.pick("--ssl-cert={0}.pem --ssl-key={0}.key --require-secure-transport=OFF",
                                                  "-c ssl=on -c ssl_cert_file={0}.pem -c ssl_key_file={0}.key")),
                             dir.path("right")));
  const auto connects = [&](const Db& to, const char* host, const char* authority) {
    const std::string options =
        db.pick("?ssl-mode=VERIFY_IDENTITY&ssl-ca=", "?sslmode=verify-full&sslrootcert=") + dir.path(authority);
    return has(run({kProgram, "check", replace_all(to.url(), "127.0.0.1", host) + options}).out, "ok       connect");
  };
  EXPECT_TRUE(connects(server.db, "localhost", "right.pem"));
  EXPECT_FALSE(connects(server.db, "localhost", "wrong.pem"));
  EXPECT_FALSE(connects(server.db, "127.0.0.1", "right.pem")) << "the certificate names another host";
  EXPECT_FALSE(connects(db, "localhost", "right.pem")) << "this server has no such certificate, or no TLS";
}

}  // namespace histkeeper::test
