// When an estimate counts as wrong. Each constant is a factor between the estimate and the truth.
//
// The factor depends on what the mending costs and risks. To change a figure that others have made takes the largest
// error. To renew one of histkeeper's own from a sample that is already drawn takes the smallest.
#pragma once

#include <algorithm>

namespace histkeeper {

// From this factor on, a figure is wrong enough to change plans. Mending smaller errors has been seen to gain nothing,
// and to make one query five times slower.
constexpr double kFarOff = 4;
// An estimate that is this far from the optimizer's figure may hide one that is far off. MariaDB 10 halves InnoDB's
// figures on purpose, so a smaller factor would put every index in doubt.
constexpr double kDoubtful = 2.8;
// A smaller error seldom changes a plan. It is not reported, and neither advice nor an ANALYZE is spent on it.
constexpr double kWorthMending = 2;
// An index figure that histkeeper already keeps, or that overrides the storage engine, is renewed from this factor on.
constexpr double kWorthRenewing = 1.5;
// Once a sample is drawn, only the load is left to save. So a histogram is replaced from this factor on.
constexpr double kWorthLoading = 1.05;
// An EXPLAIN that is this far from a new histogram shows that the optimizer misreads it. The errors of the sample and
// of histkeeper's model of the optimizer are well below that.
constexpr double kMisread = 3;

// A row count is cheap to renew, so it is wrong as soon as its own error cannot explain the difference. InnoDB counts
// from a few pages, and is less exact than a sample of histkeeper's.
constexpr double kInnoDbCountError = 1.25;
constexpr double kSampledCountError = 1.03;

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
