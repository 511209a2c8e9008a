#pragma once

#include "base/interface.h"
#include "base/stop.h"

namespace histkeeper {

// The seam through which tests supply the time.
class Clock : public Interface {
 public:
  virtual Instant now() const = 0;
  // The time since some fixed moment. Unlike `now`, it never steps.
  virtual Duration uptime() const = 0;
  // Returns false if a stop cut it short.
  virtual bool sleep(Duration duration, const Stop& stop) = 0;
};

Clock& system_clock();

}  // namespace histkeeper
