#include "daemon/plan/decide.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace histkeeper {
namespace {

// A check is cheap, so it may come this many times as often as a refresh.
constexpr int kChecksPerInterval = 6;
// Waiting this long is worth as much as being e times as stale.
constexpr Duration kWaitPerPoint = std::chrono::minutes(5);

class Decider {
 public:
  Decider(const TableState& table, const Policy& policy, const Situation& situation)
      : table_(table),
        policy_(policy),
        situation_(situation),
        min_interval_(policy.min_interval.value_or(situation.single_pass ? Duration() : Policy::kDefaultMinInterval)) {}

  Decision run() const {
    Decision decision = maintenance();
    const double staleness = decision.staleness;
    if (table_.needs_look)
      decision = {Action::Look, kNever, "its definition or its histograms may have changed", staleness};
    if (table_.needs_flush && policy_.refresh && !(table_.needs_look && table_.failures > 0)) {
      decision = {Action::Flush, kNever, "the optimizer has yet to reread its histograms", staleness};
    }
    if (decision.action == Action::None) return decision;
    if (!situation_.single_pass)
      wait(decision, table_.retry_at,
           table_.failures > 0 ? "backing off after a failure" : "giving way to other clients");
    if (decision.action >= Action::Check && policy_.window) {
      const Instant earliest = std::max(decision.at, situation_.now);
      if (const Instant opens = policy_.window->next_open(earliest); opens > earliest)
        wait(decision, opens, "outside the window " + policy_.window->text());
    }
    return decision;
  }

 private:
  void wait(Decision& decision, Instant until, std::string_view why) const {
    if (until <= std::max(decision.at, situation_.now)) return;
    decision.at = until;
    decision.reason += fmt::format("; {}", why);
  }

  std::string changes() const {
    const auto changed = static_cast<double>(table_.changed);
    return fmt::format("{} rows changed{}", format_count(changed),
                       table_.rows > 0 ? " (" + format_percent(changed / table_.rows) + ")" : "");
  }

  Decision maintenance() const {
    if (!situation_.passive.empty()) return {.reason = situation_.passive};
    if (table_.pinned) return {.reason = "pinned"};
    if (table_.wanted_columns == 0) return {.reason = "no column to keep a histogram for"};

    const double staleness = static_cast<double>(table_.changed) /
                             std::max(1.0, policy_.stale_rows + (policy_.stale_fraction * table_.rows));
    const bool ages = (table_.changed > 0 || table_.suspected || !table_.counted) && table_.last_refresh != kNever;
    const Instant too_old = table_.last_refresh + policy_.max_age;
    const auto aged = [&] {
      return fmt::format("older than max_age ({}), and {}", format_duration(policy_.max_age),
                         table_.changed > 0 ? changes() : "its changes are not counted");
    };
    std::string cause = table_.due_reason;
    if (cause.empty() && staleness >= 1) cause = changes();
    if (cause.empty() && ages && too_old <= situation_.now) cause = aged();
    if (!cause.empty()) return stale(cause, std::max(staleness, 1.0));

    if (table_.rows == 0 && table_.changed > table_.changed_at_check)
      return {Action::Look, kNever, "it was empty, and has been written to", staleness};
    if (policy_.drift && table_.rows > 0 && (table_.suspected || enough_for_a_check())) {
      Decision check{Action::Check, kNever, table_.suspected ? "changes may have gone uncounted" : changes(),
                     staleness};
      wait(check, std::max(next_refresh(), next_check()), "min_interval");
      return check;
    }
    if (ages && policy_.refresh) return {Action::Refresh, too_old, "it will be " + aged(), staleness};
    return {.reason = table_.changed > 0 ? changes() : "unchanged", .staleness = staleness};
  }

  Decision stale(const std::string& cause, double staleness) const {
    Decision decision{Action::Refresh, kNever, cause, staleness};
    if (policy_.refresh) {
      wait(decision, next_refresh(), "min_interval");
      return decision;
    }
    // A monitor keeps looking, since MySQL's AUTO UPDATE announces nothing.
    decision.reason += "; refresh is off";
    decision.action = enough_for_a_check() ? Action::Look : Action::None;
    if (decision.action == Action::Look && next_check() > situation_.now) decision.at = next_check();
    return decision;
  }

  bool enough_for_a_check() const {
    const auto unchecked = static_cast<double>(table_.changed - table_.changed_at_check);
    return unchecked >= std::max({1.0, policy_.stale_rows, policy_.drift_after * table_.rows});
  }
  // The interval limits our own load, so it does not hold up the first refresh.
  Instant next_refresh() const { return table_.cost == Duration() ? kNever : table_.last_refresh + min_interval_; }
  Instant next_check() const { return table_.last_check + (min_interval_ / kChecksPerInterval); }

  const TableState& table_;
  const Policy& policy_;
  const Situation& situation_;
  Duration min_interval_;
};

}  // namespace

Decision decide(const TableState& table, const Policy& policy, const Situation& situation) {
  return Decider(table, policy, situation).run();
}

void note_decision(TableState& table, const Decision& decision, Instant now) {
  const auto since = [&](bool holds, Instant& start) {
    if (!holds || start == kNever) start = holds ? now : kNever;
  };
  since(decision.staleness >= 1, table.stale_since);
  since(decision.is_due(), table.due_since);
  table.staleness = decision.staleness;
  table.next_action = kActionNames(decision.action);
  table.next_at = decision.at;
  table.next_reason = decision.reason;
}

double priority(const TableState& table, const Decision& decision, Instant now) {
  // Evidence of harm, such as drift or a missing histogram, outranks any count of changes short of seven times the
  // threshold. Finishing a refresh comes first of all.
  double score = std::log1p(decision.staleness) + (table.due_reason.empty() ? 0 : 1.4);
  if (decision.action == Action::Flush) score += 5;
  if (decision.action == Action::Refresh) score -= std::log1p(to_seconds(table.cost)) / 4;
  return score + (table.due_since == kNever ? 0 : to_seconds(now - table.due_since) / to_seconds(kWaitPerPoint));
}

Duration back_off(int64_t failures, Duration first, Duration longest, double jitter) {
  const double full = std::min(
      std::ldexp(to_seconds(first), static_cast<int>(std::clamp<int64_t>(failures - 1, 0, 40))), to_seconds(longest));
  return from_seconds(full * (1 + jitter) / 2);
}

void DutyBudget::spend(Duration worked, Instant now) {
  paid_until_ = std::max(paid_until_, now - worked - kMemory) + from_seconds(to_seconds(worked) / share_);
}

}  // namespace histkeeper
