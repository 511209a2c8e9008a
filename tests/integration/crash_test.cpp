// The daemon dies, or its store fails.
#include <random>
#include <thread>

#include "store/sqlite.h"
#include "support/database.h"

namespace histkeeper::test {

class Crashing : public ServerTest {};
ON_ALL_SERVERS(Crashing);

TEST_P(Crashing, AfterKillNineStoreOptimizerAndSchemaAgree) {
  db.create_orders(20'000);
  configure(std::string(kEager) + "history: {refreshes: 1000}\n");
  once();
  std::mt19937_64 random(test_seed());
  const auto is_refreshing = [&] {
    return Database(state).value<int64_t>("SELECT count(*) FROM refreshes WHERE outcome = 'running'") > 0;
  };
  const int wanted = long_tests() ? 100 : 4;
  int inside = 0;
  // A kill that comes too late for its refresh must do no harm either, but does not count.
  // Refreshes may be quicker than the last, so kills come sooner while most have been late.
  for (int kill = 0; inside < wanted && kill < 5 * wanted; ++kill) {
    const std::string value = fmt::format("v{}", kill);
    const auto refresh_time = Database(state).value<Duration>("SELECT duration_us FROM refreshes ORDER BY id DESC");
    db.write(fmt::format("UPDATE orders SET status = '{}' WHERE id % 5 = 0", value));
    {
      Process doomed({kProgram, "run", "-c", config});
      while (!is_refreshing() && doomed.is_running() && !has(doomed.log(), "histogram")) std::this_thread::yield();
      const Duration latest = refresh_time / std::max(1, kill - (2 * inside) + 1);
      std::this_thread::sleep_for(Duration(random() % static_cast<uint64_t>(latest.count() + 1)));  // picks the moment
    }
    inside += is_refreshing() ? 1 : 0;
    ASSERT_EQ(Database(state).value<std::string>("PRAGMA integrity_check"), "ok");
    const Daemon daemon(config);
    ASSERT_TRUE(daemon.logs("connected"));
    ASSERT_TRUE(eventually([&] {
      const Json stored = json({"show", "app.orders.status"}).at("columns").items().at(0);
      return has(stored.dump(), '"' + value + '"') && status().at("next_action").text() == "none" &&
             db.q_error("status = '" + value + "'") < 1.05 &&
             db.text("SELECT version FROM histkeeper.histogram_versions WHERE is_current AND column_name = 'status'") ==
                 stored.at("version").text() &&
             db.count("outcome = 'running'", "histkeeper.refresh_history") == 0;
    })) << "after kill "
        << kill;
  }
  EXPECT_EQ(inside, wanted);
  EXPECT_GE(db.count("outcome = 'interrupted'", "histkeeper.refresh_history"), wanted);
  EXPECT_EQ(Database(state).value<int64_t>("SELECT count(*) FROM versions WHERE method = 'found'"), 0);
}

class CrashingOnMariaDb : public ServerTest {};
ON_SERVERS(CrashingOnMariaDb, "mariadb");

TEST_P(CrashingOnMariaDb, AnAnalyzeThatOutlivesTheDaemonFreezesNoRowCount) {
  db.create_slow_table(100);
  configure("defaults: {method: native}\n");
  for (const bool through_routine : {false, true}) {
    if (through_routine) db.client(read_file(SOURCE_DIR "/sql/setup/mariadb.sql"));
    db.sql("DELETE FROM mysql.column_stats");
    {
      const Process doomed({kProgram, "once", "--force", "-c", config});
      ASSERT_TRUE(eventually([&] { return db.has_other_client("info LIKE '%PERSISTENT%'"); }));
    }
    ASSERT_TRUE(eventually([&] { return !db.has_other_client("user = 'admin'"); }));
    ASSERT_EQ(db.count("table_name = 'slow'", "mysql.column_stats"), 2) << "the ANALYZE ran to its end";
    EXPECT_EQ(db.count("table_name = 'slow'", "mysql.table_stats"), 0);
  }
}

class StoreFaults : public ServerTest {};
ON_SERVERS(StoreFaults, "mysql");

TEST_P(StoreFaults, OnAFullDiskNothingIsInstalledOrLost) {
  db.create_orders(5000);
  once();
  db.append_orders(5001, 6000, "new");
  // The store is moved to a small disk of its own, which is then filled up.
  const Outcome full = run(
      with_own_mounts(R"(mkdir "$0/disk" && mount -t tmpfs -o size=1m none "$0/disk" && cp "$0"/state.db* "$0/disk" &&
      { cat /dev/zero >"$0/disk/filler" 2>/dev/null; "$@" --state "$0/disk/state.db"; code=$?; cp "$0"/disk/state.db* "$0"; exit $code; })",
                      {dir.path(), kProgram, "once", "-c", config}));
  EXPECT_EQ(full.code, 1);
  EXPECT_THAT(full.err, HasSubstr("free"));
  EXPECT_GT(db.q_error("status = 'new'"), 100);
  EXPECT_THAT(once(), HasSubstr("1,000 rows changed"));
}

TEST_P(StoreFaults, TheDaemonOutlastsALockedStoreAndRefusesATwin) {
  db.create_orders(5000);
  const int port = free_port();
  configure(fmt::format("{}listen: 127.0.0.1:{}\n", kEager, port));
  const Daemon daemon(config);
  ASSERT_TRUE(settles());
  const Outcome twin = cli({"run"});
  EXPECT_EQ(twin.code, 1);
  EXPECT_THAT(twin.err, HasSubstr("another histkeeper daemon is using the store"));
  {
    Database holder(state);
    holder.run("BEGIN IMMEDIATE");
    db.append_orders(5001, 6000, "new");
    EXPECT_TRUE(daemon.logs("is locked by another program"));
    EXPECT_TRUE(eventually([&] { return has(http_get(port, "/healthz"), " 503 "); }));
    EXPECT_THAT(cli({"status", "--check"}).out, HasSubstr("CRITICAL - the daemon keeps failing"));
  }
  EXPECT_TRUE(eventually([&] { return db.q_error("status = 'new'") < 1.05; }));
}

}  // namespace histkeeper::test
