#pragma once

#include <boost/asio/io_context.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/thread_pool.hpp>
#include <functional>

#include "base/stop.h"

namespace histkeeper {

// Repeats a blocking step on a thread of its own, timed by the main loop, so that it holds up nothing else.
// All members are for the main loop's thread.
class Worker {
 public:
  // Called on the main loop before each run. The step that it returns runs on the worker's thread.
  using Prepare = std::function<std::function<void()>(const Stop&)>;

  Worker(boost::asio::io_context& loop, std::string name, Prepare prepare, std::function<Duration()> interval,
         Duration first_delay = {});

  const std::string& name() const { return name_; }
  // Cancels the running step, and then destroys `prepare` on the worker's thread, with whatever it holds.
  void stop();
  bool has_stopped() const { return stopped_; }
  // Whether a step has neither finished nor waited for anything for this long.
  bool is_stuck(Duration limit) const {
    return running_ && run_time_.elapsed() > limit && stop_.time_without_waiting() > limit;
  }
  // What the last step threw.
  const std::string& failure() const { return failure_; }

 private:
  void schedule(Duration delay);
  void run();
  void finish(const std::string& failure);

  boost::asio::io_context& loop_;
  std::string name_;
  Stop stop_;
  Prepare prepare_;
  std::function<Duration()> interval_;
  boost::asio::steady_timer timer_;
  Stopwatch run_time_;
  bool running_ = false;
  bool stopped_ = false;
  std::string failure_;
  boost::asio::thread_pool thread_{1};
};

}  // namespace histkeeper
