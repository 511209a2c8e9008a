#pragma once

#include <optional>
#include <string>

#include "base/time.h"

namespace histkeeper {

// The result of a costly catalog query. It is read again when its trigger has changed, but no sooner than keeps the
// query under 2% of the time; a quick one is always read again.
template <class Value>
class Cached {
 public:
  template <class Read>
  const Value& get(const std::string& trigger, Read read) {
    constexpr Duration kQuick = std::chrono::milliseconds(100);
    if (!value_ || (trigger != trigger_ && (cost_ < kQuick || age_.elapsed() > 50 * cost_))) {
      const Stopwatch reading;
      value_ = read();
      cost_ = reading.elapsed();
      trigger_ = trigger;
      age_ = {};
    }
    return *value_;
  }

 private:
  std::optional<Value> value_;
  std::string trigger_;
  Duration cost_{};
  Stopwatch age_;
};

}  // namespace histkeeper
