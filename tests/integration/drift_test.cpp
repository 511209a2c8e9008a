#include <csignal>

#include "support/database.h"

namespace histkeeper::test {

class Drifting : public ServerTest {};
ON_ALL_SERVERS(Drifting);

TEST_P(Drifting, AThreePercentAppendIsFollowedWithNoHelp) {
  db.create_orders(500'000);
  configure("poll_interval: 1s\ndefaults: {min_interval: 1s}\n");
  const Daemon daemon(config);
  ASSERT_TRUE(settles());
  const std::string newest = "created_at > '2024-12-13 05:20:00'";
  db.append_orders(500'001, 515'000, "express");
  ASSERT_EQ(db.count(newest), 15'000);
  const auto is_known = [&](const std::string& where) { return db.error_of_share(where, 15'000.0 / 515'000) < 1.3; };
  EXPECT_TRUE(eventually([&] { return is_known(newest) && is_known("status = 'express'"); }));
  ASSERT_TRUE(settles());
  const Json refresh = refreshes().front();
  EXPECT_THAT(refresh.at("reason").text(),
              ::testing::ContainsRegex("^(id|created_at|status): [1-5][.0-9]*% of rows (lie above|hold the new)"));
  EXPECT_EQ(refresh.at("method").text(), db.takes_histograms() ? "incremental" : "native");
}

// The new rows have twenty times the values in the same range, so no share moves.
TEST_P(Drifting, AppendsThatOnlyAddDistinctValuesAreFollowedToo) {
  const auto append = [&](int64_t first, int64_t last, const std::string& code) {
    db.write(fmt::format("INSERT INTO t SELECT i, i, {} FROM {}", code, db.numbers(first, last)));
  };
  if (!db.takes_histograms()) GTEST_SKIP() << "this server counts the values itself";
  db.sql("CREATE TABLE t (id INT PRIMARY KEY, serial_number INT, code INT)");
  append(1, 200'000, "i * 7919 % 2000 * 20");
  once();
  const std::string distinct = "SELECT SUM(distinct_values) FROM histkeeper.buckets WHERE column_name = 'code'";
  ASSERT_NEAR(db.number(distinct), 2000, 100);
  for (int64_t round = 0; round < 4; ++round) {
    append(200'001 + (round * 7000), 207'000 + (round * 7000), "i * 7919 % 40000");
    once();
    ASSERT_EQ(refreshes("t").at(0).at("method").text(), "incremental");
  }
  EXPECT_GT(db.number(distinct), 3000);
}

TEST_P(Drifting, PurgesAndShiftsAreFoundButChurnIsNot) {
  db.create_orders(200'000);
  once();
  db.write("UPDATE orders SET customer = customer + 1 - 2 * (id % 2) WHERE customer > 1000 AND id % 7 = 0");
  EXPECT_THAT(once(), HasSubstr("checked: no drift"));
  EXPECT_EQ(refreshes().size(), 1);

  db.write("DELETE FROM orders WHERE id <= 4000");
  EXPECT_THAT(once(), HasSubstr("of the histogram lies before the oldest row"));
  db.write("UPDATE orders SET status = NULL WHERE id % 29 = 0");
  EXPECT_THAT(once(), ::testing::ContainsRegex("status: [.0-9]+% of rows are NULL"));
  EXPECT_LT(db.q_error("status IS NULL"), 1.15);
}

TEST_P(Drifting, SomeoneElsesAnalyzeIsRecordedNotRepeated) {
  db.create_orders(20'000);
  const std::string columns = "customer, status, amount, created_at";
  once();
  db.append_orders(20'001, 30'000, "new");
  db.analyze("orders", columns);
  EXPECT_THAT(once(), HasSubstr("noticed"));
  EXPECT_EQ(db.text("SELECT method FROM histkeeper.refresh_history ORDER BY started_at"),
            std::string(db.takes_histograms() ? "sample" : "native") + "\nfound");
  EXPECT_THAT(db.published("status").dump(), HasSubstr("\"new\""));
}

TEST_P(Drifting, AMonitorTouchesNothingAndSeesOthersAnalyze) {
  configure("defaults: {refresh: false, columns: [status]}\nalerts: {stale_for: 0}\n");
  db.create_orders(5000);
  const double unaided = db.explain("status = 'lost'");
  const Daemon daemon(config);
  EXPECT_TRUE(eventually([&] { return db.text("SELECT kind FROM histkeeper.alerts WHERE firing") == "stale"; }));
  EXPECT_EQ(cli({"status", "--check"}).code, 1);
  EXPECT_EQ(db.explain("status = 'lost'"), unaided);
  db.analyze("orders", "status");
  EXPECT_TRUE(eventually([&] { return db.count("NOT firing", "histkeeper.alerts") == 1; }));
  EXPECT_THAT(output({"status", "--check"}), HasSubstr("HISTKEEPER OK"));
  EXPECT_EQ(db.published("status").at("buckets").items().size(), 4);
}

class DriftingMySqlAndMariaDb : public ServerTest {};
ON_SERVERS(DriftingMySqlAndMariaDb, "mysql", "mariadb");

TEST_P(DriftingMySqlAndMariaDb, RollingRetentionIsMergedUntilHalfHasTurnedOver) {
  db.create_orders(200'000);
  once();
  for (int64_t round = 1; round <= 7; ++round) {
    db.append_orders(190'001 + (round * 10'000), 200'000 + (round * 10'000), fmt::format("day{}", round));
    db.sql(fmt::format("DELETE FROM orders WHERE id <= {}", round * 10'000));
    once();
    const Json refresh = refreshes().front();
    EXPECT_EQ(refresh.at("method").text(), round == 6 ? "sample" : "incremental") << round;
    EXPECT_TRUE(round == 6 || refresh.at("sampled_rows").as_number() < 5000) << round;
    const std::string oldest = db.text("SELECT MIN(created_at) + INTERVAL 4000 MINUTE FROM orders");
    for (const std::string& where :
         {fmt::format("status = 'day{}'", round), std::string("status = 'day1'"), "created_at < '" + oldest + "'"}) {
      EXPECT_LT(db.q_error(where), 1.15) << where << " in round " << round;
    }
  }
}

TEST_P(DriftingMySqlAndMariaDb, ACloserLookIsExtendedToo) {
  const auto append = [&](int64_t first, int64_t last) {
    db.sql("INSERT INTO t SELECT i, i % 7, CRC32(i DIV 400) % 20 FROM " + db.numbers(first, last));
  };
  db.sql("CREATE TABLE t (id INT PRIMARY KEY, other INT, runs INT)");
  append(1, 200'000);
  ASSERT_THAT(once(), HasSubstr("closer look at runs"));
  for (int64_t round = 1; round <= 3; ++round) {
    const int64_t first = 190'001 + (round * 10'000);
    append(first, first + 4999);
    db.sql(fmt::format("INSERT INTO t SELECT i, 0, {} FROM {}", 100 + round, db.numbers(first + 5000, first + 9999)));
    once();
    const Json refresh = refreshes("t").at(0);
    EXPECT_EQ(refresh.at("method").text(), "incremental") << round;
    EXPECT_EQ(refresh.at("sampled_rows").as_number() < 5000, round > 1) << refresh.dump();
    for (const int64_t value : {int64_t{0}, int64_t{7}, int64_t{19}, 100 + round})
      EXPECT_LT(db.q_error(fmt::format("runs = {}", value), "t"), 1.3) << value << " in round " << round;
  }
}

TEST_P(DriftingMySqlAndMariaDb, SamplingNoiseIsNotInstalled) {
  configure("defaults: {sample_rows: 7500}\n");
  db.create_orders(50'000);
  once();
  const std::string versions = "SELECT COUNT(*) FROM histkeeper.histogram_versions";
  db.sql("UPDATE orders SET customer = customer + 1 - 2 * (id % 2) WHERE customer > 1000");
  EXPECT_THAT(once(), HasSubstr("verified"));
  EXPECT_EQ(db.text(versions), "4");
  EXPECT_EQ(status().at("changed_rows").as_number(), 0);
}

class DriftingPostgres : public ServerTest {};
ON_SERVERS(DriftingPostgres, "pg15", "pg18");

TEST_P(DriftingPostgres, ParentsFollowTheirLeavesAttachAndDetach) {
  db.create_orders(20'000, "first");
  db.create_orders(0, "second");
  db.create_orders(1000, "base");
  db.create_orders(1000, "derived");
  db.sql(
      "CREATE TABLE orders (LIKE first INCLUDING ALL) PARTITION BY RANGE (id);\nALTER TABLE orders ATTACH PARTITION "
      "first FOR VALUES FROM (1) TO (50000);\n"
      "ALTER TABLE derived INHERIT base");
  const auto groups = [&](const std::string& table) {
    once();
    return db.explain("true", "(SELECT status FROM " + table + " GROUP BY 1) g");
  };
  EXPECT_EQ(groups("orders"), 4);
  db.append_orders(20'001, 21'000, "leaf", "first");
  EXPECT_EQ(groups("orders"), 5);
  db.append_orders(50'000, 50'100, "attached", "second");
  once();
  db.sql("ALTER TABLE orders ATTACH PARTITION second FOR VALUES FROM (50000) TO (90000)");
  EXPECT_EQ(groups("orders"), 6);
  db.sql("ALTER TABLE orders DETACH PARTITION first");
  once();
  EXPECT_EQ(db.published("status").at("buckets").items().size(), 1);
  db.append_orders(1001, 2000, "child", "derived");
  EXPECT_EQ(groups("base"), 5);
}

TEST_P(DriftingPostgres, ForeignTablesFollowTheirRemoteCountersOrAge) {
  db.sql("CREATE DATABASE test_remote");
  Db remote(db.kind(), 0, "test_remote");
  remote.sql("CREATE SCHEMA app");
  remote.create_orders(5000);
  db.sql(
      fmt::format("CREATE EXTENSION postgres_fdw;\nCREATE SERVER far FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host "
                  "'127.0.0.1', port '{}', dbname 'test_remote');\n"
                  "CREATE USER MAPPING FOR admin SERVER far OPTIONS (user 'admin', password 'admin');\nIMPORT FOREIGN "
                  "SCHEMA app FROM SERVER far INTO app",
                  db.port()));
  configure("", "databases: [app, test_remote],");
  once();
  EXPECT_EQ(db.explain("true"), 5000);
  remote.append_orders(5001, 9000, "new");
  once();
  EXPECT_EQ(db.explain("status = 'new'"), 4000);
  EXPECT_EQ(remote.explain("status = 'new'"), 4000);

  configure("defaults: {max_age: 1s}\n");
  once();
  remote.append_orders(9001, 9500, "late");
  EXPECT_TRUE(eventually([&] { return has(once(), "older than max_age"); }));
  EXPECT_EQ(db.explain("status = 'late'"), 500);
}

TEST_P(DriftingPostgres, AMaterializedViewIsAnalyzedAfterItsRefresh) {
  db.create_orders(5000);
  db.write("CREATE MATERIALIZED VIEW recent AS SELECT * FROM orders ORDER BY id DESC LIMIT 30 WITH NO DATA");
  once();
  db.append_orders(5001, 5020, "new");
  db.write("REFRESH MATERIALIZED VIEW recent");
  once();
  EXPECT_EQ(db.explain("status = 'new'", "recent"), 20);
}

class Scheduling : public ServerTest {};
ON_SERVERS(Scheduling, "mariadb", "pg15");

TEST_P(Scheduling, NothingStartsOutsideTheWindowAndSighupReloads) {
  db.create_orders(2000);
  const auto clock_time = [](Duration from_now) { return format_timestamp(system_now() + from_now).substr(11, 5); };
  configure(fmt::format("defaults: {{window: '{}-{}'}}\n", clock_time(2h), clock_time(3h)));
  Daemon daemon(config);
  ASSERT_TRUE(eventually([&] { return has(output({"status"}), "outside the window"); }));
  EXPECT_THAT(output({"status"}), ::testing::ContainsRegex("refresh in (1h5[0-9]m|2h)"));
  EXPECT_THAT(once(), HasSubstr("stale"));

  configure("defaults: {windw: always}\n");
  daemon.signal(SIGHUP);
  EXPECT_TRUE(daemon.logs("the old configuration stays in force: " + config + ":1: defaults.windw"));
  configure();
  EXPECT_TRUE(refreshes().empty());
  daemon.signal(SIGHUP);
  EXPECT_TRUE(settles());
}

TEST_P(Scheduling, WorkWaitsForABusyServerAndForTheDutyCycle) {
  db.create_orders(2000);
  configure(kEager, "max_active: 1,");
  const auto holder = db.another();
  holder->sql(db.pick("SELECT GET_LOCK('busy', 0)", "SELECT pg_advisory_lock(1)"));
  const Strings client = {kTestDb, "sql", db.kind()};
  const std::string blocked = db.pick("SELECT GET_LOCK('busy', 100)", "SELECT pg_advisory_lock(1)");
  const Process first(client, {}, blocked);
  const Process second(client, {}, blocked);
  ASSERT_TRUE(eventually([&] { return db.lock_waiters() == 2; }));
  Daemon daemon(config);
  EXPECT_TRUE(eventually([&] { return has(output({"status"}), "work waits: the server is busy"); }));
  holder->reconnect();
  EXPECT_TRUE(settles());

  configure(kEager, "duty_cycle: 0.01%,");
  daemon.signal(SIGHUP);
  int64_t next = 2001;
  EXPECT_TRUE(eventually([&] {
    db.append_orders(next, next + 999);
    next += 1000;
    return has(output({"status"}), "the duty cycle of 0.01% is used up until");
  }));
}

}  // namespace histkeeper::test
