#pragma once

#include "base/time.h"
#include "query/usage/usage.h"

namespace histkeeper {

// The calls of one statement that have ended between two readings.
struct Calls {
  Usage usage;
  Instant since;
  Instant until;
  double longest_seconds = 0;  // that any of them can have taken
  bool have_ended = true;      // otherwise only their time is known, and the rest is that of usual calls

  // Whether one of them may have begun before the change, and be long enough to matter.
  bool may_straddle(Instant change) const {
    constexpr double kNegligibleShare = 0.01;
    return to_seconds(since - change) < longest_seconds &&
           longest_seconds > kNegligibleShare * to_seconds(until - std::max(since, change));
  }
};

}  // namespace histkeeper
