#include "daemon/worker.h"

#include <boost/asio/post.hpp>

#include "base/log.h"

namespace histkeeper {
namespace {

// A worker that is behind schedule still pauses for this long.
constexpr Duration kLeastPause = std::chrono::milliseconds(30);

}  // namespace

Worker::Worker(boost::asio::io_context& loop, std::string name, Prepare prepare, std::function<Duration()> interval,
               Duration first_delay)
    : loop_(loop), name_(std::move(name)), prepare_(std::move(prepare)), interval_(std::move(interval)), timer_(loop) {
  schedule(first_delay);
}

void Worker::schedule(Duration delay) {
  timer_.expires_after(delay);
  timer_.async_wait([this](boost::system::error_code error) {
    if (!error && !stop_.requested()) run();
  });
}

void Worker::run() {
  running_ = true;
  run_time_ = {};
  boost::asio::post(thread_, [this, step = prepare_(stop_)] {
    std::string failure;
    try {
      step();
    } catch (const std::exception& error) {
      failure = error.what();
    }
    boost::asio::post(loop_, [this, failure] { finish(failure); });
  });
}

void Worker::finish(const std::string& failure) {
  running_ = false;
  if (!failure.empty() && failure != failure_) log(LogLevel::Error, name_ + ": " + failure);
  failure_ = failure;
  if (!stop_.requested()) schedule(std::max(interval_() - run_time_.elapsed(), kLeastPause));
}

void Worker::stop() {
  stop_.request();
  timer_.cancel();
  boost::asio::post(thread_, [this, held = std::exchange(prepare_, {})]() mutable {
    held = {};
    boost::asio::post(loop_, [this] { stopped_ = true; });
  });
}

}  // namespace histkeeper
