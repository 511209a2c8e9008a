#include "keeper/plan/throttle.h"

#include <fmt/format.h>

namespace histkeeper {

Obstacle Throttle::busy_reason(int active_statements) const {
  if (max_active_ == 0 || active_statements <= max_active_) return std::nullopt;
  return fmt::format("the server is busy: more than {} statements are running", max_active_);
}

Obstacle Throttle::budget_reason(Instant now) const {
  if (paid_until_ <= now) return std::nullopt;
  return fmt::format("the duty cycle of {} is used up until {}", format_percent(duty_cycle_),
                     format_rfc3339(paid_until_));
}

void Throttle::spend(Duration worked, Instant now) {
  paid_until_ = std::max(paid_until_, now - worked - kMemory) + from_seconds(to_seconds(worked) / duty_cycle_);
}

}  // namespace histkeeper
