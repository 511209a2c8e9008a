#include "stats/compare/worth.h"

#include <algorithm>

#include "base/misestimate.h"
#include "stats/compare/drift.h"

namespace histkeeper {
namespace {

// Distinct counts are too rough for a smaller change to mean anything.
constexpr double kDistinctChange = 1.5;

// The optimizer's floor: a rarer value is estimated alike whether it is listed or not.
constexpr double kListedShare = 0.001;

constexpr double kFalseAlarmRate = 0.01;

bool lists_new_value(const Histogram& built, const Histogram& installed) {
  if (!built.singleton || !installed.singleton) return false;
  const Strings known = installed.bounds();
  for (size_t i = 0; i < built.buckets.size(); ++i) {
    if ((built.sampling_rate == 1 || built.frequency(i) >= kListedShare) && !contains(known, built.buckets[i].lower))
      return true;
  }
  return false;
}

}  // namespace

bool has_other_distinct_count(const Histogram& one, const Histogram& other) {
  const auto [fewer, more] = std::minmax({one.distinct_values(), other.distinct_values()});
  return more > fewer * kDistinctChange;
}

std::optional<Drift> find_shift(const Histogram& installed, const SampleLayout& layout, const SortedColumn& column,
                                size_t columns, double resolution) {
  // Two samples are compared, so both have noise.
  return find_drift(installed, layout, column,
                    {.false_alarm_rate = kFalseAlarmRate / static_cast<double>(columns),
                     .least_ratio = kWorthLoading,
                     .histogram_noise = 1,
                     .resolution = resolution});
}

bool differs_in_form(const Histogram& built, const Histogram& installed, bool rough, double resolution) {
  return (resolution == 0 && built.buckets_specified != installed.buckets_specified) ||
         (!rough && has_other_distinct_count(built, installed)) || lists_new_value(built, installed);
}

}  // namespace histkeeper
