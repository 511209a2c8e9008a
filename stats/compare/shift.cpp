#include "stats/compare/shift.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "base/misestimate.h"
#include "stats/compare/difference.h"

namespace histkeeper {
namespace {

// Without a histogram the optimizer guesses, so estimates may change by the whole range of shares.
constexpr double kFromNothing = 1 / kFloorShare;

// Unlike `format_percent`, it tells nearly all from all.
std::string exact_percent(double share) {
  constexpr double kNearlyAll = 0.99;
  constexpr double kLeastRest = 1e-6;
  if (share < kNearlyAll || share > 1 - kLeastRest) return format_percent(share);
  return fmt::format("{:.{}f}%", 100 * share, static_cast<int>(std::ceil(-std::log10(100 * (1 - share)) - kLeastRest)));
}

Shift shift_of_share(const std::string& subject, double before, double after) {
  return {q_error(before, after),
          fmt::format("{} went from {} to {}", subject, exact_percent(before), exact_percent(after))};
}

std::vector<Shift> shifts_between(const ColumnStatistics& before, const ColumnStatistics& after, const Column& column) {
  const Histogram& old = before.histogram;
  const Histogram& now = after.histogram;
  std::vector<Shift> shifts = {shift_of_share("NULLs", old.null_share, now.null_share)};
  shifts.front().factor = std::max(shifts.front().factor, q_error(1 - old.null_share, 1 - now.null_share));
  // All else follows from that if either has no value.
  if (old.buckets.empty() || now.buckets.empty()) return shifts;

  shifts.push_back(shift_of_count("distinct values", old.distinct_values(), now.distinct_values()));
  const Difference difference = compare_histograms(old, now, column, kComparedRanges);
  const Slice& value = difference.most_changed_value;
  Shift largest = shift_of_share("the share of one value", value.before, value.after);
  for (const Slice& slice : difference.slices) {
    if (q_error(slice.before, slice.after) > largest.factor)
      largest = shift_of_share("the share of one range of values", slice.before, slice.after);
  }
  shifts.push_back(largest);
  if (before.correlation && after.correlation) {
    // The planner weighs an index scan's cost by the square. From none to all of it counts as far off.
    const double change = std::abs(std::pow(*before.correlation, 2) - std::pow(*after.correlation, 2));
    shifts.push_back({std::pow(kFarOff, change), fmt::format("the correlation went from {:.2f} to {:.2f}",
                                                             *before.correlation, *after.correlation)});
  }
  return shifts;
}

}  // namespace

Shift shift_of_count(const std::string& subject, double before, double after) {
  // Below this, a decimal place matters.
  constexpr double kSmallCount = 10;
  const auto text = [](double count) {
    return count < kSmallCount ? fmt::format("{:.2g}", count) : format_count(count);
  };
  return {factor_between(before, after), fmt::format("{} went from {} to {}", subject, text(before), text(after))};
}

Shift shift_between(const std::optional<ColumnStatistics>& before, const std::optional<ColumnStatistics>& after,
                    const Column& column) {
  if (!before && !after) return {};
  if (!after) return {kFromNothing, "the histogram was removed"};
  if (!before) {
    return {kFromNothing,
            fmt::format("there was no histogram, and the new one has {} distinct values and {} NULLs",
                        format_count(after->histogram.distinct_values()), exact_percent(after->histogram.null_share))};
  }
  const auto is_of_no_rows = [](const Histogram& histogram) {
    return histogram.buckets.empty() && histogram.null_share == 0;
  };
  if (is_of_no_rows(before->histogram) != is_of_no_rows(after->histogram))
    return {kFromNothing,
            fmt::format("the {} histogram is of an empty table", is_of_no_rows(after->histogram) ? "new" : "earlier")};
  std::vector<Shift> shifts = shifts_between(*before, *after, column);
  std::ranges::stable_sort(shifts, std::greater(), &Shift::factor);
  Shift shift = shifts.front();
  if (shift.factor < kWorthLoading) shift.text = "hardly any estimate has changed";
  if (shifts.size() > 1 && shifts[1].factor >= kWorthMending) shift.text += ", and " + shifts[1].text;
  return shift;
}

}  // namespace histkeeper
