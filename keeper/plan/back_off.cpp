#include "keeper/plan/back_off.h"

#include <algorithm>
#include <cmath>

namespace histkeeper {

Duration back_off(int64_t failures, Duration first, Duration longest, double jitter) {
  const double full = std::min(
      std::ldexp(to_seconds(first), static_cast<int>(std::clamp<int64_t>(failures - 1, 0, 40))), to_seconds(longest));
  return from_seconds(full * (1 + jitter) / 2);
}

Duration hold_length(Duration poll_interval, int64_t rollbacks) {
  // In poll intervals: an hour by default. Each further rollback of the column makes it four times as long.
  constexpr int kFirstHoldPolls = 360;
  constexpr Duration kLongestHold = std::chrono::days(30);

  return back_off((2 * rollbacks) + 1, kFirstHoldPolls * poll_interval, kLongestHold, 1);
}

}  // namespace histkeeper
