#include "base/stop.h"

#include <poll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>

#include "base/error.h"

namespace histkeeper {

Stop::Stop() : event_(eventfd(0, EFD_CLOEXEC)) {
  if (event_.get() < 0) throw Error("cannot create an event descriptor: " + last_system_error());
}

void Stop::request() noexcept {
  requested_ = true;
  eventfd_write(event_.get(), 1);
}

Duration Stop::time_without_waiting() const {
  const Duration last = last_wait_;
  return last == Duration::max() ? Duration() : age_.elapsed() - last;
}

Stop::Wake Stop::wait_for(int fd, int16_t events, Duration timeout) const {
  const Stopwatch waited;
  std::array<pollfd, 2> watched{{{event_.get(), POLLIN, 0}, {fd, events, 0}}};
  do {
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(timeout - waited.elapsed());
    last_wait_ = Duration::max();
    poll(watched.data(), watched.size(), static_cast<int>(std::clamp<int64_t>(left.count(), 0, 3'600'000)));
    last_wait_ = age_.elapsed();
    if (requested_) return Wake::Stopped;
    if (watched[1].revents != 0) return Wake::Ready;
  } while (waited.elapsed() < timeout);
  return Wake::Timeout;
}

const Stop& Stop::never() {
  static const Stop kNeverRequested;
  return kNeverRequested;
}

}  // namespace histkeeper
