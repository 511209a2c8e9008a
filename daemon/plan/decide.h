// What to do about a table, when, and why. Pure: the time is passed in.
#pragma once

#include "config/policy.h"
#include "store/table_state.h"

namespace histkeeper {

struct Situation {
  Instant now;
  std::string passive;       // why this daemon may not refresh on this server; empty when it may
  bool single_pass = false;  // a person is waiting: no back-off, and no default minimum interval
};

struct Decision {
  Action action = Action::None;
  // It names no distance from the present, so that a decision stays the same while nothing happens.
  Remark reason;
  double staleness = 0;  // 1 is the threshold
  std::optional<Instant> not_before;
  Cause cause;  // of a refresh

  bool is_due() const { return action != Action::None && !not_before; }
};

Decision decide(const TableState& table, const Policy& policy, const Situation& situation);

}  // namespace histkeeper
