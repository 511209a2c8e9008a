#include "daemon/guard/known_statement.h"

#include <algorithm>
#include <cmath>

#include "base/slowdown.h"
#include "daemon/guard/verdicts.h"

namespace histkeeper {
namespace {

// A weekly report is still judged.
constexpr Duration kLongestWatch = std::chrono::days(8);

}  // namespace

// A row count matters to any statement on the table. So may an index that starts with an expression.
Use use_of(const StatementNames& names, const Install& install) {
  if (!install.column().empty()) return names.use_of(install.table, install.column());
  if (names.names(install.table)) return Use::Key;
  return names.may_name(install.table) ? Use::Possible : Use::None;
}

Installs named_by(const StatementNames& names, const Installs& installs) {
  Installs named;
  for (Install install : installs.items) {
    const Use use = use_of(names, install);
    install.is_named = use != Use::Possible;
    if (use != Use::None) named.items.push_back(std::move(install));
  }
  return named;
}

KnownStatement::Growth KnownStatement::growth_for(const Usage& calls) const {
  const double ratio = (calls.work_per_call() + 1) / (state.baseline.work_per_call() + 1);
  Growth growth;
  for (const auto& [table, then] : state.table_sizes.rows) {
    const auto now = table_sizes.rows.find(table);
    if (now == table_sizes.rows.end()) continue;
    // A table that was nearly empty would otherwise excuse any slowdown.
    const double grown = std::max(now->second, kRowsThatMatter) / std::max(then, kRowsThatMatter);
    const double explained = std::clamp(grown, std::min(ratio, 1.0), std::max(ratio, 1.0));
    if (std::abs(explained - 1) > std::abs(growth.factor - 1)) growth = {table, explained};
  }
  return growth;
}

bool KnownStatement::looks_regressed(const Usage& calls) const {
  return histkeeper::looks_regressed(expected_for(calls), calls);
}

bool KnownStatement::has_surely_regressed(const Usage& calls) const {
  return histkeeper::has_surely_regressed(expected_for(calls), calls);
}

UsageChange KnownStatement::change_since_install() const {
  return change_between(expected_for(state.since_install), state.since_install);
}

void KnownStatement::add_to_baseline(const Usage& calls) {
  state.baseline.follow(calls);
  const double weight = calls.calls / std::max(state.baseline.calls, calls.calls);
  TableSizes sizes = table_sizes;
  for (auto& [table, rows] : sizes.rows) {
    if (state.table_sizes.rows.contains(table)) rows = std::lerp(state.table_sizes.rows.at(table), rows, weight);
  }
  if (!sizes.rows.empty()) state.table_sizes = std::move(sizes);
}

void KnownStatement::adopt_as_baseline(const Usage& calls) {
  if (calls.calls == 0) return;
  if (effect_of(change_between(state.baseline, calls)) != Effect::Same) state.baseline = {};
  add_to_baseline(calls);
}

bool KnownStatement::add_if_unexplained(const Usage& calls, Instant now) {
  if (unexplained.calls == 0) {
    if (!change_between(expected_for(calls), calls).is_slower_by(kSurelySlower)) return false;
    unexplained_since = now;
  }
  unexplained += calls;
  return true;
}

void KnownStatement::add_to_watch(const Usage& calls) {
  if (quick_readings == since_latest_install.readings && !looks_regressed(calls)) ++quick_readings;
  state.since_install += calls;
  since_latest_install += calls;
  must_save = true;
}

void KnownStatement::start_watching(const Installs& installs, Instant now) {
  adopt_as_baseline(std::exchange(unexplained, {}));
  const bool suspicious = looks_regressed(state.since_install);
  const bool cleared = !suspicious && state.since_install.readings >= kReadingsToAct;
  if (!is_under_test() && (cleared || now > state.installed_at + kLongestWatch)) stop_watching();
  if (!suspicious) {
    state.since_install = {};
    quick_readings = 0;
  }
  since_latest_install = {};
  if (state.since_install.calls == 0) state.installed_at = now;
  if (!suspicious && !has_lost_reading) last_change = now;
  // The first baseline is read before any table has been inspected.
  state.table_sizes.rows.insert(table_sizes.rows.begin(), table_sizes.rows.end());
  std::vector<Install>& watched = state.installs.items;
  for (const Install& install : installs.items) {
    if (install.statistic.kind == StatisticKind::Index && install.is_named && install.shift.factor >= kWorthRenewing) {
      std::erase_if(state.dormant.items, [&](const Install& other) { return other.is_of(install); });
      state.dormant.items.push_back(install);
    }
    const auto same = std::ranges::find_if(watched, [&](const Install& other) { return other.is_of(install); });
    if (same == watched.end()) {
      watched.push_back(install);
    } else if (!suspicious) {
      same->changed_by = install.changed_by;
    }
  }
  std::ranges::stable_sort(watched, std::greater(),
                           [&](const Install& install) { return names.use_of(install.table, install.column()); });
  must_save = true;
}

bool KnownStatement::wakes_dormant(const Usage& calls, Instant now) {
  std::erase_if(state.dormant.items, [&](const Install& install) { return now > install.changed_at + kLongestWatch; });
  if (state.dormant.items.empty() || !change_between(expected_for(calls), calls).is_slower_by(kSurelySlower))
    return false;
  start_watching(Installs(state.dormant), now);
  last_change = kNever;
  quick_readings = kReadingsToAct;
  return true;
}

// A dormant change is the older one, and so knows what the statement was last quick with.
void KnownStatement::suspect_dormant() {
  for (const Install& dormant : std::exchange(state.dormant, {}).items) {
    std::erase_if(state.installs.items, [&](const Install& install) { return install.is_of(dormant); });
    state.installs.items.push_back(dormant);
  }
}

void KnownStatement::stop_watching() {
  adopt_as_baseline(state.since_install);
  state.installs = tested = {};
  state.since_install = {};
  state.index_change.clear();
  state.impact_id = 0;
  call.reset();
  has_lost_reading = false;
  must_save = true;
}

void KnownStatement::forget_watched_calls(Instant now) {
  state.since_install = since_latest_install = {};
  quick_readings = 0;
  last_change = now;
  must_save = true;
}

}  // namespace histkeeper
