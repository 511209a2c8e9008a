// `status --check` says OK only while the store tells the truth about the servers.
#include <filesystem>

#include "store/store.h"
#include "support/database.h"

namespace histkeeper::test {

class StoreHealth : public ServerTest {};
ON_SERVERS(StoreHealth, "mariadb");

TEST_P(StoreHealth, ACheckIsCriticalWhileTheStoresDiskIsFull) {
  db.create_orders(500);
  once();
  const Outcome check = run(
      with_own_mounts(R"(mkdir "$0/disk" && mount -t tmpfs -o size=2m none "$0/disk" && cp "$0"/state.db* "$0/disk" &&
      head -c 1500k /dev/zero >"$0/disk/filler" && "$@" --state "$0/disk/state.db")",
                      {dir.path(), kProgram, "status", "--check", "-c", config}));
  EXPECT_EQ(check.code, 2);
  EXPECT_THAT(check.out, HasSubstr("the store's disk is full"));
}

TEST_P(StoreHealth, ACheckWarnsWhileTheOptimizerHasYetToRereadItsHistograms) {
  db.create_orders(500);
  // A scan would make the optimizer reread them without a flush.
  configure("defaults: {max_scan_mb: 0}\n");
  once();
  {
    const auto writer = db.another();
    writer->sql("BEGIN;\nUPDATE orders SET amount = 1 WHERE id = 1");
    EXPECT_THAT(cli({"restore", "app.orders", "--original"}).out, HasSubstr("flush deferred"));
    EXPECT_THAT(cli({"status", "--check"}).out, ::testing::ContainsRegex("WARNING .* has yet to reread"));
  }
  once();
  EXPECT_THAT(output({"status", "--check"}), HasSubstr("HISTKEEPER OK"));
}

TEST_P(StoreHealth, ACheckWarnsWhileACommandKeepsTheDaemonOut) {
  db.create_orders(500);
  const Daemon daemon(config);
  ASSERT_TRUE(settles());
  const auto warns = [&] { return has(cli({"status", "--check"}).out, "has kept the daemon from polling"); };
  {
    const auto lock = Store(state, Store::Open::Existing).lock_server("test", Stop::never());
    EXPECT_TRUE(eventually(warns));
  }
  EXPECT_TRUE(eventually(std::not_fn(warns)));
}

TEST_P(StoreHealth, TheDaemonSavesAStoreThatIsReplacedUnderItAndEnds) {
  db.create_orders(500);
  Daemon daemon(config);
  ASSERT_TRUE(settles());
  Store(dir.path("other.db"), Store::Open::OrCreate).verify();
  std::filesystem::rename(dir.path("other.db"), state);
  const Outcome ended = daemon.wait();
  EXPECT_EQ(ended.code, 1);
  ASSERT_THAT(ended.err, HasSubstr("has been deleted, moved or replaced"));
  EXPECT_TRUE(Store(state, Store::Open::Existing).servers().empty())
      << "the old write-ahead log has reached the new file";
  const std::string rescued(trim(std::string_view(ended.err).substr(ended.err.rfind(state + ".rescued-"))));
  output({"uninstall", "--yes", "--state", rescued});
  EXPECT_EQ(db.histograms(), "");
}

}  // namespace histkeeper::test
