#pragma once

#include <atomic>
#include <cstdint>

#include "base/file.h"
#include "base/time.h"

namespace histkeeper {

// A request to stop that wakes whoever waits. `request` may be called from any thread or a signal handler.
class Stop {
 public:
  enum class Wake : uint8_t { Ready, Timeout, Stopped };

  Stop();
  void request() noexcept;
  // Work that has to go on after a request to stop uses this.
  static const Stop& never();

  bool requested() const { return requested_; }

  // Waits for poll(2) events on a descriptor.
  Wake wait_for(int fd, int16_t events, Duration timeout) const;
  // Returns false if it was cut short.
  bool sleep(Duration duration) const { return wait_for(-1, 0, duration) != Wake::Stopped; }

  // Since the last wait ended, or 0 during one. A thread that waits now and then is not stuck.
  Duration time_without_waiting() const;

 private:
  Descriptor event_;
  std::atomic<bool> requested_ = false;
  Stopwatch age_;
  mutable std::atomic<Duration> last_wait_ = Duration();
};

}  // namespace histkeeper
