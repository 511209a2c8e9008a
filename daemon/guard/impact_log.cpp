#include "daemon/guard/impact_log.h"

#include <cmath>

#include "base/slowdown.h"
#include "daemon/guard/verdicts.h"
#include "report/impact.h"

namespace histkeeper {
namespace {

bool is_under_way(Effect effect) {
  return effect == Effect::Testing || effect == Effect::Blocked || effect == Effect::Postponed;
}

}  // namespace

void ImpactLog::record(KnownStatement& known, Effect effect, const Change& add) {
  StatementState& state = known.state;
  const Usage& before = effect == Effect::Unrelated ? state.baseline : known.expected_for(state.since_install);
  Impact impact{.id = state.impact_id,
                .server = state.server,
                .statement = state.key,
                .installs = state.installs,
                .installed_at = state.installed_at,
                .measured_at = watch_.now(),
                .unit = session_.server().workload->work_unit(),
                .before = state.baseline,
                .after = state.since_install,
                .effect = effect,
                .measure = change_between(before, state.since_install).measure};
  impact.is_slow = impact.is_regression();
  if (add) add(impact);
  watch_.store.save(impact);
  if (std::exchange(state.impact_id, impact.id) != impact.id)
    watch_.store.prune_impacts(impact, watch_.now() - watch_.config->history.max_age);
  known.must_save = true;
  if (impact.is_regression()) known.regression = {impact.before, impact.measured_at};
  if (impact.is_regression() && effect != Effect::Postponed) report(impact);
}

void ImpactLog::revise(const KnownStatement& known, const Change& change) {
  for (Impact& impact : watch_.store.impacts(known.state.server, known.state.key)) {
    const Effect before = impact.effect;
    if (before != Effect::Testing && before != Effect::Blocked && before != Effect::RolledBack) continue;
    const std::string remedy = std::exchange(impact.remedy, "");
    impact.obstacle.clear();
    change(impact);
    if (impact.effect == before && impact.remedy == remedy) return;
    if (!is_under_way(impact.effect)) impact.measured_at = watch_.now();
    impact.is_slow = impact.is_regression() && !is_mended(impact.effect);
    watch_.store.save(impact);
    report(impact);
    return;
  }
}

void ImpactLog::observe(KnownStatement& known, const Usage& calls) {
  if (known.regression) observed_[known.state.key] += calls;
}

bool ImpactLog::follow_regressions() {
  const std::map<StatementKey, Usage> observed = std::exchange(observed_, {});
  for (auto& [key, known] : statements_.all()) known.regression.reset();
  bool is_in_doubt = false;
  std::set<int64_t> open;
  for (Impact& impact : watch_.store.open_regressions(watch_.settings.name, watch_.now() - kRegressionLasts)) {
    const auto found = statements_.all().find(impact.statement);
    if (found == statements_.all().end()) continue;
    KnownStatement& known = found->second;
    const bool is_newest = !known.regression;
    if (is_newest) known.regression = {impact.before, impact.measured_at};
    const bool was_slow = impact.is_slow;
    open.insert(impact.id);
    if (!is_under_way(impact.effect) && observed.contains(impact.statement))
      is_in_doubt = follow(impact, known, observed.at(impact.statement)) || is_in_doubt;
    const std::string stuck = is_newest ? known.stuck_calls : "";
    if (std::exchange(impact.running_calls, stuck) == stuck && impact.is_slow == was_slow) continue;
    watch_.store.save(impact);
    if (is_newest && impact.is_slow != was_slow) report(impact);
  }
  std::erase_if(contrary_, [&](const auto& entry) { return !open.contains(entry.first); });
  return is_in_doubt;
}

// Calls count as slow if they are nearer to the regression's cost than to the one before it.
bool ImpactLog::follow(Impact& impact, KnownStatement& known, const Usage& calls) {
  const auto change_to = [&](const Usage& later) { return compare_usage(impact.measure, impact.before, later); };
  const double halfway = std::max(kOtherPlan, std::sqrt(change_to(impact.after).ratio));
  // A call that has not ended shows only in time.
  const bool is_slow =
      change_to(calls).looks_slower_by(halfway) ||
      compare_usage(Measure::Time, impact.before, calls).looks_slower_by(std::max(halfway, kDrasticallySlower));
  Usage& contrary = contrary_[impact.id];
  contrary = is_slow == impact.is_slow ? Usage{} : contrary += calls;
  if (contrary.calls == 0) return false;
  const UsageChange change =
      is_slow ? change_between(impact.before, contrary) : compare_usage(impact.measure, contrary, impact.after);
  const bool stands_out = change.is_slower_by(kOtherPlan);
  if (contrary.readings < (stands_out ? change.readings_needed(kReadingsToAct) : kReadingsToClear)) return stands_out;
  impact.is_slow = is_slow;
  // The slow calls had become the baseline, and would hide the next regression.
  if (!is_slow && !known.is_watched()) {
    known.state.baseline = {};
    known.add_to_baseline(contrary);
    known.must_save = true;
  }
  contrary = {};
  return false;
}

void ImpactLog::report(const Impact& impact) const {
  Result result = Result::Regressed;
  if (!impact.is_slow && impact.effect != Effect::Unrelated)
    result = impact.effect == Effect::RolledBack ? Result::RolledBack : Result::Recovered;
  watch_.report({.table = impact.table(), .activity = Activity::Guard, .result = result, .text = describe(impact)});
}

}  // namespace histkeeper
