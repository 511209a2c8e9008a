// Impacts as people read them.

#pragma once

#include <map>
#include <string>
#include <vector>

#include "store/statement_state.h"

namespace histkeeper {

// A regression is followed, and alerts, for this long after its outcome.
constexpr Duration kRegressionLasts = std::chrono::days(1);

// "3.2x less work", "14x more time" or "the same".
std::string change_text(const Impact& impact);
// What was measured, and what the guard has made of it. It quotes no statement.
std::string describe(const Impact& impact);

// Over the calls that were measured after installs whose effect lasts, against what they would have cost before.
struct ImpactTotal {
  std::map<Effect, int> effects;
  Usage before;
  Usage after;
};
ImpactTotal total_impact(const std::vector<Impact>& impacts);
std::string summarize(const ImpactTotal& total);

}  // namespace histkeeper
