#include "keeper/plan/custody.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "keeper/plan/back_off.h"

namespace histkeeper {
namespace {

// The first hold lasts this many poll intervals, which is an hour by default.
constexpr int kFirstHoldPolls = 360;
constexpr Duration kLongestHold = std::chrono::days(30);

// A batch job may outrun histkeeper now and then, but not this often within an hour.
constexpr int64_t kMostLosses = 6;
constexpr Duration kLossesCountFor = std::chrono::hours(1);

struct StepRule {
  std::string_view verb;
  std::vector<Care> from;
  Care to;
};

const StepRule& rule_of(CareStep step) {
  using enum Care;
  // The rows are in the order of CareStep.
  static const std::array<StepRule, 10> kRules{{
      {"maintain", {Maintained, Declined, Unused}, Maintained},
      {"decline", {Maintained, Declined}, Declined},
      {"leave out", {Maintained, Declined, Unused}, Unused},
      {"pin", {Maintained, Declined, Unused, Pinned, UnderTest, HeldBack}, Pinned},
      {"unpin", {Pinned}, Maintained},
      {"test", {Maintained, Declined, Unused}, UnderTest},
      {"hold back", {Maintained, Declined, Unused, UnderTest, HeldBack}, HeldBack},
      {"release", {UnderTest, HeldBack}, Maintained},
      {"bar", {Maintained, Declined, Unused, Pinned, UnderTest, HeldBack, Barred}, Barred},
      {"lift the bar of", {Barred}, Maintained},
  }};
  return kRules.at(static_cast<size_t>(step));
}

}  // namespace

bool allows(const Custody& custody, CareStep step) { return std::ranges::count(rule_of(step).from, custody.care) > 0; }

void take_step(Custody& custody, CareStep step, const CareCause& cause) {
  if (!allows(custody, step))
    throw std::logic_error(fmt::format("cannot {} a statistic that is {}", rule_of(step).verb,
                                       replace_all(name_of(custody.care), "_", " ")));
  custody.care = rule_of(step).to;
  custody.cause = cause;
  if (step == CareStep::Bar) custody.awaits_guard = false;
}

bool offer_step(Custody& custody, CareStep step, const CareCause& cause) {
  if (!allows(custody, step)) return false;
  take_step(custody, step, cause);
  return true;
}

void hold_back(Custody& custody, const CareCause& cause, const TableState& table, Instant now, Duration poll_interval,
               Duration least) {
  take_step(custody, CareStep::HoldBack, cause);
  const int64_t earlier = custody.hold.rollbacks;
  custody.hold = {earlier + 1,
                  now + least + back_off((2 * earlier) + 1, kFirstHoldPolls * poll_interval, kLongestHold, 1),
                  table.changes.total};
}

void hold_back_until(Custody& custody, const CareCause& cause, const TableState& table, Instant until) {
  take_step(custody, CareStep::HoldBack, cause);
  custody.hold = {custody.hold.rollbacks, until, table.changes.total};
}

bool has_hold_ended(const Custody& custody, const TableState& table, const Policy& policy, Instant now) {
  // A guard that may no longer roll back gives up its own holds.
  if (custody.cause.kind == CareCause::Kind::SlowedStatement && policy.guard != GuardMode::Rollback) return true;
  const auto changed = static_cast<double>(table.changes.total - custody.hold.table_changes);
  const bool may_have_changed = changed > 0 || !table.last_poll.counted;
  return now >= custody.hold.until && (changed >= policy.stale_after(table.rows) ||
                                       (may_have_changed && now >= custody.hold.until + policy.max_age));
}

void on_taken_over(Custody& custody) { custody.owner = Owner::Histkeeper; }

void on_replaced(Custody& custody) {
  if (custody.is_ours()) custody.owner = Owner::Others;
}

void on_handed_back(Custody& custody) { custody.owner = Owner::Untouched; }

void on_watch_needed(Custody& custody, bool is_needed) { custody.awaits_guard = is_needed; }

void on_changed_by(Custody& custody, Changer changer) { custody.changed_by = changer; }

bool on_lost(Losses& losses, Instant now) {
  if (now >= losses.since + kLossesCountFor || now < losses.since) losses = {0, now};
  return ++losses.count >= kMostLosses;
}

bool has_given_up(const Losses& losses, Instant now) {
  return losses.count >= kMostLosses && now >= losses.since && now < losses.since + kPauseAfterLosses;
}

}  // namespace histkeeper
