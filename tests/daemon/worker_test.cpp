#include "daemon/worker.h"

#include <future>

#include "support/checks.h"

namespace histkeeper::test {

// The watchdog is fed only while no worker is stuck.
TEST(Workers, AreStuckOnlyWhenTheyNeitherFinishNorWait) {
  boost::asio::io_context loop;
  const auto busy = boost::asio::make_work_guard(loop);
  std::promise<void> release;
  const auto interval = [] { return Duration(1h); };
  Worker blocked(loop, "blocked", [&](const Stop&) { return [&] { release.get_future().wait(); }; }, interval);
  Worker waiting(loop, "waiting", [](const Stop& stop) { return [&stop] { stop.sleep(1h); }; }, interval);
  EXPECT_TRUE(eventually([&] {
    loop.poll();
    return blocked.is_stuck(200ms) && !waiting.is_stuck(100ms);
  }));
  release.set_value();
  blocked.stop();
  waiting.stop();
  EXPECT_TRUE(eventually([&] {
    loop.poll();
    return blocked.has_stopped() && waiting.has_stopped();
  }));
  EXPECT_FALSE(blocked.is_stuck(200ms));
}

}  // namespace histkeeper::test
