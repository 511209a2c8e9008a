#include "keeper/plan/decide.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "collectors/row_counts.h"
#include "keeper/plan/cause.h"

namespace histkeeper {
namespace {

// A check is cheap, so it may come this many times as often as a refresh.
constexpr int kChecksPerInterval = 6;
// Changes below `drift_after` get a check too, but later. The wait starts from `min_interval`, or from this constant if
// that is longer. It grows with the square of how far the changes fall short, so by default a tenth of the threshold
// waits 100 minutes.
constexpr Duration kShortestBurstWait = std::chrono::seconds(10);
constexpr Duration kLongestBurstWait = std::chrono::days(1);

class Decider {
 public:
  Decider(const TableState& table, const Policy& policy, const Situation& situation)
      : table_(table),
        policy_(policy),
        situation_(situation),
        min_interval_(policy.min_interval.value_or(situation.single_pass ? Duration() : Policy::kDefaultMinInterval)) {}

  Decision run() const {
    if (table_.held_by != 0) return {.reason = kHeldByCommand, .staleness = maintenance().staleness};
    // Nothing else is done to the table until keeper/session/trial_undo has mended this.
    if (table_.pending.trial_undo) {
      return {.reason =
                  "a trial's histograms are in place, and the trial has ended; the daemon or `histkeeper once` takes "
                  "them back",
              .staleness = 1};
    }
    Decision decision = maintenance();
    if (!table_.misestimate.empty() && !table_.pinned) {
      decision.reason =
          decision.action == Action::None ? table_.misestimate : table_.misestimate + "; " + decision.reason;
      decision.staleness = std::max(decision.staleness, 1.0);
    }
    if (!decision.is_due() && are_indexes_due()) {
      decision = {Action::Inspect,
                  table_.misestimate.empty() ? "its index statistics may have changed" : table_.misestimate,
                  decision.staleness};
    }
    const double staleness = decision.staleness;
    if (table_.pending.inspection || table_.pending.outside_change)
      decision = {Action::Inspect, "its definition or its histograms may have changed", staleness};
    // The guard needs this inspection at once, so only a failure of its own holds it up.
    if (table_.pending.outside_change && table_.failure.action != Action::Inspect) return decision;
    if (table_.pending.flush && policy_.refresh && !(table_.pending.inspection && table_.failure.count > 0)) {
      decision = {Action::Flush, "the optimizer has yet to reread its histograms", std::max(staleness, 1.0)};
    }
    if (decision.action == Action::None) return decision;
    if (!situation_.single_pass)
      wait(decision, table_.failure.retry_at,
           table_.failure.count > 0 ? "backing off after a failure" : "giving way to other clients");
    if (reads_rows(decision.action) && policy_.window) {
      const Instant earliest = decision.not_before.value_or(situation_.now);
      if (const Instant opens = policy_.window->next_open(earliest); opens > earliest)
        wait(decision, opens, "outside the window " + policy_.window->text());
    }
    return decision;
  }

 private:
  void wait(Decision& decision, Instant until, std::string_view why) const {
    if (until <= decision.not_before.value_or(situation_.now)) return;
    decision.not_before = until;
    decision.reason += fmt::format("; {}", why);
  }

  std::string changes() const {
    const auto changed = static_cast<double>(table_.changes.since_refresh);
    const auto guessed = static_cast<double>(table_.changes.guessed);
    return fmt::format("{} rows changed{}{}", format_count(changed),
                       table_.rows > 0 ? " (" + format_percent(changed / table_.rows) + ")" : "",
                       guessed > 0
                           ? fmt::format(", a guess from the server's total, with only {} counted for this table",
                                         format_count(changed - guessed))
                           : "");
  }

  Decision maintenance() const {
    if (situation_.passive && !table_.gap.empty())
      return {.reason = "it lacks its primary's histograms of " + join(table_.gap, ", "), .staleness = 1};
    if (situation_.passive) return {.reason = *situation_.passive};
    if (table_.pinned) return {.reason = "pinned"};
    if (table_.wanted_columns == 0) return {.reason = "no column to keep a histogram for"};

    const double staleness =
        static_cast<double>(table_.changes.since_refresh) / std::max(1.0, policy_.stale_after(table_.rows));
    const bool ages =
        (table_.changes.since_refresh > 0 || table_.changes.maybe_uncounted || !table_.last_poll.counted) &&
        table_.upkeep.last_refresh != kNever;
    const Instant too_old = table_.upkeep.last_refresh + policy_.max_age;
    const auto aged = [&] {
      return fmt::format("older than max_age ({}), and {}", format_duration(policy_.max_age),
                         table_.changes.since_refresh > 0 ? changes() : "its changes are not counted");
    };
    Cause cause = table_.pending.refresh;
    if (cause.kind == CauseKind::NeverBuilt)
      cause = policy_.refresh ? Cause{CauseKind::Missing, cause.detail} : Cause{};
    if (!cause && staleness >= 1) cause = {CauseKind::Changes, changes()};
    if (!cause && ages && too_old <= situation_.now) cause = {CauseKind::Age, aged()};
    if (!cause && table_.is_drained() && table_.fill.drained_until <= situation_.now)
      cause = {CauseKind::Age, "it has stayed nearly empty"};
    if (cause) return stale(cause, std::max(staleness, 1.0));

    if (table_.is_drained())
      return {.reason = "drained; it keeps the statistics of its working state", .staleness = staleness};
    if (!ages && table_.last_poll.evadable && policy_.refresh && table_.rows > 0 &&
        table_.upkeep.last_refresh != kNever &&
        std::max(table_.upkeep.last_check, table_.upkeep.last_refresh) + policy_.max_age <= situation_.now)
      return {Action::Check, fmt::format("not checked for max_age ({})", format_duration(policy_.max_age)), staleness};
    if (table_.rows == 0 && table_.changes.since_refresh > table_.changes.at_check)
      return {Action::Inspect, "it was empty, and has been written to", staleness};
    if (policy_.drift && table_.rows > 0 && (table_.changes.maybe_uncounted || enough_for_a_check())) {
      Decision check{Action::Check, table_.changes.maybe_uncounted ? "changes may have gone uncounted" : changes(),
                     staleness};
      wait(check, std::max(next_refresh(), next_check()), "min_interval");
      return check;
    }
    if (policy_.drift && policy_.refresh && table_.rows > 0 && unchecked() > 0 && (!ages || burst_check() < too_old)) {
      Decision check{Action::Check, changes(), staleness};
      wait(check, burst_check(), "so few that it can wait");
      return check;
    }
    if (ages && policy_.refresh) return {Action::Refresh, "it will be " + aged(), staleness, too_old};
    Remark reason = table_.changes.since_refresh > 0 ? changes() : "unchanged";
    if (table_.pending.refresh) reason += "; " + describe(table_.pending.refresh) + "; refresh is off";
    return {.reason = reason, .staleness = staleness};
  }

  Decision stale(const Cause& cause, double staleness) const {
    Decision decision{Action::Refresh, describe(cause), staleness, std::nullopt, cause};
    if (policy_.refresh) {
      wait(decision, next_refresh(), "min_interval");
      return decision;
    }
    // A monitor keeps looking, since MySQL's AUTO UPDATE announces nothing.
    decision.reason += "; refresh is off";
    decision.action = enough_for_a_check() ? Action::Inspect : Action::None;
    if (decision.action == Action::Inspect && next_check() > situation_.now) decision.not_before = next_check();
    return decision;
  }

  // Any other step ends with a review of them too.
  bool are_indexes_due() const {
    const TableState::Indexes& indexes = table_.indexes;
    if (situation_.passive || indexes.upkeep == IndexUpkeep::None) return false;
    if ((indexes.upkeep == IndexUpkeep::Off) != (policy_.indexes == IndexMode::Off) ||
        (indexes.upkeep == IndexUpkeep::Reported) != (policy_.indexes == IndexMode::Report))
      return true;
    if (indexes.next_review != kNever && indexes.next_review <= situation_.now) return true;
    const auto changed = static_cast<double>(table_.changes.total - indexes.total_at_review);
    if (indexes.upkeep == IndexUpkeep::Perishable)
      return changed > 0 && table_.changes.since_recount() >= kRecountShare * table_.rows;
    return indexes.upkeep != IndexUpkeep::Off && changed >= policy_.stale_after(table_.rows) &&
           indexes.reviewed_at + min_interval_ <= situation_.now;
  }

  double unchecked() const { return static_cast<double>(table_.changes.since_refresh - table_.changes.at_check); }
  // A tiny table is checked once half of its rows may be new.
  double check_threshold() const {
    return std::max({1.0, std::min(policy_.stale_rows, table_.rows / 2), policy_.drift_after * table_.rows});
  }
  bool enough_for_a_check() const { return unchecked() >= check_threshold(); }
  Instant burst_check() const {
    const double seconds =
        to_seconds(std::max(min_interval_, kShortestBurstWait)) * std::pow(check_threshold() / unchecked(), 2);
    return std::max(next_refresh(),
                    table_.upkeep.last_check + from_seconds(std::min(seconds, to_seconds(kLongestBurstWait))));
  }
  // The interval limits our own load, so it does not hold up the first refresh.
  Instant next_refresh() const {
    return table_.upkeep.cost == Duration() ? kNever : table_.upkeep.last_refresh + min_interval_;
  }
  Instant next_check() const { return table_.upkeep.last_check + (min_interval_ / kChecksPerInterval); }

  const TableState& table_;
  const Policy& policy_;
  const Situation& situation_;
  Duration min_interval_;
};

}  // namespace

Decision decide(const TableState& table, const Policy& policy, const Situation& situation) {
  return Decider(table, policy, situation).run();
}

}  // namespace histkeeper
