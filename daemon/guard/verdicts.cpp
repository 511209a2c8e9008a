#include "daemon/guard/verdicts.h"

#include <algorithm>

#include "base/misestimate.h"
#include "base/slowdown.h"

namespace histkeeper {

bool looks_regressed(const Usage& before, const Usage& after) {
  return std::ranges::any_of(
      kMeasures, [&](Measure measure) { return compare_usage(measure, before, after).looks_slower_by(kSurelySlower); });
}

Effect effect_of(const UsageChange& change) {
  const double noticeable = change.measure == Measure::Work ? kNoticeablySlower : kSurelySlower;
  if (change.is_faster_by(noticeable)) return Effect::Faster;
  return change.is_slower_by(noticeable) ? Effect::Slower : Effect::Same;
}

UsageChange change_between(const Usage& before, const Usage& after) {
  std::vector<UsageChange> changes;
  changes.reserve(kMeasures.size());
  for (const Measure measure : kMeasures) changes.push_back(compare_usage(measure, before, after));
  return std::ranges::max(changes, std::less(), [](const UsageChange& change) {
    return std::pair(change.is_slower_by(kSurelySlower), effect_of(change) != Effect::Same);
  });
}

bool has_surely_regressed(const Usage& before, const Usage& after) {
  const UsageChange change = change_between(before, after);
  return change.is_slower_by(kSurelySlower) && after.readings >= change.readings_needed(kReadingsToAct);
}

bool points_at_statistics(const UsageChange& change, bool began_with_change, const Installs& installs) {
  const bool matters =
      std::ranges::any_of(installs.items, [](const Install& install) { return install.shift.factor >= kWorthMending; });
  const bool is_drastic = change.ratio >= kDrasticallySlower;
  return began_with_change ? matters || is_drastic : matters && is_drastic;
}

bool is_worth_reporting(const Usage& before, const Usage& after) {
  return after.work_per_call() - before.work_per_call() >= kLeastUnprovenExtraWork ||
         after.seconds_per_call() - before.seconds_per_call() >= kLeastExtraSeconds;
}

}  // namespace histkeeper
