// What to do about a table, when, and why. Pure: the time is passed in.
#pragma once

#include "config/policy.h"
#include "store/table_state.h"

namespace histkeeper {

constexpr const char* kHeldByCommand =
    "a running `trial` or `diagnose` holds the table, so refreshes and the guard leave it alone";

struct Situation {
  Instant now;
  Obstacle passive;          // why this daemon may not refresh on this server
  bool single_pass = false;  // a person is waiting: no back-off, and no default minimum interval
};

struct Decision {
  Action action = Action::None;
  // The reason holds no "in 5m" or the like, so that a decision stays equal while nothing happens.
  Remark reason;
  double staleness = 0;  // 1 is the threshold
  std::optional<Instant> not_before;
  Cause cause;  // of a refresh

  bool is_due() const { return action != Action::None && !not_before; }
};

Decision decide(const TableState& table, const Policy& policy, const Situation& situation);

}  // namespace histkeeper
