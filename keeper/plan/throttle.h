#pragma once

#include "config/config.h"

namespace histkeeper {

// Holds work back while a server is busy, and to a share of the time. The unused part of the last ten minutes can be
// spent at once.
class Throttle {
 public:
  Throttle(const ServerConfig& server, Instant now)
      : duty_cycle_(server.duty_cycle), max_active_(server.max_active), paid_until_(now - kMemory) {}

  Obstacle busy_reason(int active_statements) const;
  Obstacle budget_reason(Instant now) const;
  void spend(Duration worked, Instant now);

 private:
  static constexpr Duration kMemory = std::chrono::minutes(10);

  double duty_cycle_;
  int max_active_;
  Instant paid_until_;
};

}  // namespace histkeeper
