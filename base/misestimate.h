// When an estimate counts as wrong.
#pragma once

#include <algorithm>

namespace histkeeper {

// From this factor on, a figure is wrong enough to change plans. Mending smaller errors has been seen to gain nothing,
// and to make one query five times slower.
constexpr double kFarOff = 4;
// An estimate that is this far from the optimizer's figure may hide one that is far off. MariaDB 10 halves InnoDB's
// figures on purpose, so a smaller factor would put every index in doubt.
constexpr double kDoubtful = 2.8;

// MySQL never estimates a smaller share of a table's rows than this.
constexpr double kFloorShare = 0.001;

// The larger of two row counts over the smaller. A count below 1 is taken as 1.
inline double factor_between(double one, double other) {
  return std::max({one, other, 1.0}) / std::max(std::min(one, other), 1.0);
}

// The same for two shares of a table's rows. A share below the floor is taken as the floor.
inline double q_error(double estimated, double actual) {
  return std::max({estimated, actual, kFloorShare}) / std::max(std::min(estimated, actual), kFloorShare);
}

}  // namespace histkeeper
