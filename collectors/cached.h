#pragma once

#include <algorithm>
#include <optional>
#include <string>
#include <utility>

#include "base/time.h"

namespace histkeeper {

// The result of a costly catalog query. It is read again when its trigger has changed, but no sooner than keeps the
// query under 2% of the time; a quick one is always read again. The query's cost is the shorter of its last two reads,
// because a single slow read has probably waited for someone's lock.
template <class Value, class Timer = Stopwatch>
class Cached {
 public:
  template <class Read>
  const Value& get(const std::string& trigger, Read read) {
    constexpr Duration kQuick = std::chrono::milliseconds(100);
    if (!value_ || (trigger != trigger_ && (cost_ < kQuick || age_.elapsed() > 50 * cost_))) {
      const Timer reading;
      value_ = read();
      const Duration took = reading.elapsed();
      cost_ = std::min(took, std::exchange(last_read_, took));
      trigger_ = trigger;
      age_ = {};
    }
    return *value_;
  }

 private:
  std::optional<Value> value_;
  std::string trigger_;
  Duration cost_{};
  Duration last_read_ = Duration::max();
  Timer age_;
};

}  // namespace histkeeper
