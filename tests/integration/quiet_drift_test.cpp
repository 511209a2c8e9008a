// Changes that a plain probe or a plain threshold would miss.
#include "support/database.h"

namespace histkeeper::test {

class QuietDrift : public ServerTest {
 protected:
  void create(int64_t rows) {
    db.sql("CREATE TABLE t (id INT PRIMARY KEY, status VARCHAR(9))" + db.pick("", " WITH (autovacuum_enabled = off)"));
    append(1, rows, "CASE i % 3 WHEN 0 THEN 'new' WHEN 1 THEN 'paid' ELSE 'sent' END");
    if (db.kind() == "mysql") db.sql("ANALYZE TABLE t");
  }
  void append(int64_t first, int64_t last, const std::string& status) {
    db.write(fmt::format("INSERT INTO t SELECT i, {} FROM {}", status, db.numbers(first, last)));
  }
};
ON_SERVERS(QuietDrift, "mysql", "mariadb", "pg18");

TEST_P(QuietDrift, MoreOfAKnownValueAtTheKeysEnd) {
  create(100'000);
  append(100'001, 103'000, "'refund'");
  once();
  for (const auto& [first, last] : {std::pair(103'001, 107'000), {107'001, 110'000}, {110'001, 113'000}}) {
    append(first, last, "'refund'");
    once();
    EXPECT_LT(db.q_error("status = 'refund'", "t"), 1.3) << last;
  }
}

TEST_P(QuietDrift, UpdatesBehindAnAppend) {
  create(300'000);
  once();
  db.write("UPDATE t SET status = 'held' WHERE id % 67 = 0");
  append(300'001, 300'050, "'new'");
  once();
  EXPECT_LT(db.q_error("status = 'held'", "t"), 1.3);
}

TEST_P(QuietDrift, ATinyTableThatMultiplies) {
  create(1);
  once();
  append(2, 41, "'held'");
  once();
  EXPECT_LT(db.q_error("status = 'held'", "t"), 1.1);
}

TEST_P(QuietDrift, ABurstBelowDriftAfter) {
  create(300'000);
  configure("defaults: {min_interval: 0, drift_after: 0.21%}\n");
  const Daemon daemon(config);
  ASSERT_TRUE(settles("t"));
  append(300'001, 300'600, "'queued'");
  EXPECT_TRUE(eventually([&] { return db.error_of_share("status = 'queued'", 600.0 / 300'600, "t") < 1.6; }));
}

class HeapAppends : public ServerTest {};
ON_SERVERS(HeapAppends, "pg15", "pg18");

TEST_P(HeapAppends, AreFoundInTheLastPagesOfATableWithoutAKey) {
  db.write(
      "CREATE TABLE t (status TEXT, filler CHAR(200)) WITH (autovacuum_enabled = off);\nINSERT INTO t SELECT 'paid', "
      "'' FROM " +
      db.numbers(1, 300'000));
  configure("defaults: {drift_after: 0.3%}\n");
  once();
  for (const char* status : {"first", "second", "third"}) {
    db.write(fmt::format("INSERT INTO t SELECT '{}', '' FROM {}", status, db.numbers(1, 1500)));
    once();
    EXPECT_LT(db.q_error(fmt::format("status = '{}'", status), "t"), 1.5) << status;
  }
}

class LateCommits : public ServerTest {};
ON_SERVERS(LateCommits, "mysql", "mariadb");

TEST_P(LateCommits, ToAnotherTableAreNoChangesOfThisOne) {
  db.sql(
      "CREATE TABLE other (id INT PRIMARY KEY);\nCREATE TABLE t (id INT PRIMARY KEY, v INT);\nINSERT INTO t SELECT i, "
      "i % 9 FROM " +
      db.numbers(1, 600));
  ASSERT_TRUE(eventually(
      [&] { return db.count("table_name = 't' AND update_time < NOW()", "information_schema.tables") > 0; }));
  configure("", "tables: [app.t],");
  const auto loader = db.another();
  loader->sql("BEGIN;\nINSERT INTO other SELECT i FROM " + db.numbers(1, 5000));
  once();
  loader->sql("COMMIT");
  once();
  EXPECT_EQ(refreshes("t").size(), 1);
  EXPECT_EQ(status("t").at("changed_rows").as_number(), 0);
}

TEST_P(LateCommits, ALoadThatWasOpenBeforeTheFirstPollIsFollowed) {
  db.sql("CREATE TABLE t (id INT, s VARCHAR(40));\nINSERT INTO t SELECT i, CONCAT('k', i % 1000) FROM " +
         db.numbers(1, 100'000) + ";\nANALYZE TABLE t");
  const auto loader = db.another();
  loader->sql("BEGIN;\nINSERT INTO t SELECT i, 'z' FROM " + db.numbers(100'001, 120'000));
  // This restarts MariaDB's counter, as InnoDB would by itself within seconds.
  db.sql("ANALYZE TABLE t");
  EXPECT_THAT(cli({"once"}).out, HasSubstr("installed"));  // MariaDB's flush has to wait for the load
  loader->sql("COMMIT");
  EXPECT_TRUE(eventually([&] { return !once().empty() && db.q_error("s = 'z'", "t") < 1.3; }, 5s));
}

}  // namespace histkeeper::test
