#include "keeper/plan/back_off.h"

#include <algorithm>
#include <cmath>

namespace histkeeper {

Duration back_off(int64_t failures, Duration first, Duration longest, double jitter) {
  const double full = std::min(
      std::ldexp(to_seconds(first), static_cast<int>(std::clamp<int64_t>(failures - 1, 0, 40))), to_seconds(longest));
  return from_seconds(full * (1 + jitter) / 2);
}

}  // namespace histkeeper
