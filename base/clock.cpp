#include "base/clock.h"

namespace histkeeper {
namespace {

class SystemClock : public Clock {
 public:
  Instant now() const override { return system_now(); }
  Duration uptime() const override { return age_.elapsed(); }
  bool sleep(Duration duration, const Stop& stop) override { return stop.sleep(duration); }

 private:
  Stopwatch age_;
};

}  // namespace

Clock& system_clock() {
  static SystemClock clock;
  return clock;
}

}  // namespace histkeeper
