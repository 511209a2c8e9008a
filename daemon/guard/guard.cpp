#include "daemon/guard/guard.h"

#include <algorithm>

#include "base/slowdown.h"
#include "daemon/guard/holds.h"
#include "daemon/guard/other_causes.h"
#include "daemon/guard/staleness.h"
#include "daemon/guard/verdicts.h"
#include "keeper/plan/index_transitions.h"
#include "report/shifts.h"

namespace histkeeper {
namespace {

// Readings take no more than this part of the time, unless the guard is in a hurry.
constexpr int kTimePerReadingCost = 300;
// These are counted in poll intervals.
constexpr int kLongestReadingGap = 6;
constexpr int kHurryPolls = 3;

}  // namespace

void Guard::after_poll() {
  unread_ = unread_ || session_.standing().others_active;
  read_in_cycle_ = false;

  on_duty_ = !session_.standing().passive;
  if (!on_duty_) return;
  statements_.load();
  mender_.find_experiments();
  watch_new_installs();
  const bool needed = !mender_.subjects().empty() || std::ranges::any_of(inventory_.tables(), [](const auto& table) {
    return table.second.policy->needs_statements();
  });
  if (!needed) statements_.stop_looking();
  if (!unread_) read_at_ = watch_.now();
  if (needed && is_reading_due()) read();
  on_duty_ = needed;
  if (watch_.options.dry_run) return;

  if (needed && !watch_.options.single_pass) look_at_running_calls();
  if (impacts_.follow_regressions()) hurry_briefly();
  judge_called();
  mender_.continue_experiments();
  for (const KnownStatement* subject : mender_.subjects()) {
    if (subject->is_under_test()) hurry_after(subject->experiment->heard_at());
  }
}

bool Guard::is_reading_due() const {
  const Duration gap = std::min(kTimePerReadingCost * reading_cost_, kLongestReadingGap * watch_.config->poll_interval);
  return unread_ && !read_in_cycle_ &&
         (watch_.now() < hurry_until_ || watch_.now() >= read_at_ + gap || watch_.now() < read_at_);
}

void Guard::hurry_after(Instant event) {
  hurry_until_ = std::max(hurry_until_, event + (kHurryPolls * watch_.config->poll_interval));
}

void Guard::hurry_briefly() { hurry_until_ = std::max(hurry_until_, watch_.now() + watch_.config->poll_interval); }

void Guard::before_refresh() {
  if (on_duty_ && unread_ && !read_in_cycle_) read();
  // The refresh may choose columns for a new statement, and commands read that statement from the store.
  statements_.save();
}

void Guard::after_jobs() {
  if (session_.standing().passive) return;
  watch_new_installs();
  release_due_statistics(session_, !mender_.subjects().empty());
  statements_.save();
}

std::optional<UsedColumns> Guard::used_columns(const TableInfo& table) const {
  return on_duty_ ? std::optional(statements_.used_columns(table)) : std::nullopt;
}

void Guard::read(const std::function<bool(const KnownStatement&)>& mixed) {
  const Duration started = watch_.options.clock.uptime();
  const Instant since = std::exchange(read_at_, watch_.now());
  unread_ = false;
  read_in_cycle_ = true;
  // Calls tell nothing while a command tries other statistics for their tables, or has done so since the last reading.
  // Nor do they while a table waits for the inspection that is to tell what others have changed.
  TableSet held = std::exchange(held_at_reading_, {});
  for (const auto& [name, table] : inventory_.tables()) {
    if (table.state.pending.outside_change && table.state.plan.due_since != kNever && !watch_.options.single_pass)
      held.insert(name);
    if (table.state.held_by == 0) continue;
    held.insert(name);
    held_at_reading_.insert(name);
  }
  for (const auto& [known, calls] : statements_.read(since)) {
    if (held.meets(known->names)) continue;
    if (!mixed || !mixed(*known)) {
      take(*known, calls);
    } else if (!known->is_under_test() && known->looks_regressed(calls.usage)) {
      hurry_after(watch_.now());
    }
  }
  // The first reading also fetches every text.
  reading_cost_ = since == kNever ? Duration() : watch_.options.clock.uptime() - started;
}

void Guard::take(KnownStatement& known, const Calls& calls) {
  for (KnownStatement* subject : mender_.subjects()) {
    subject->experiment->observe(subject == &known ? nullptr : &known.state.key, calls);
    // A crash may lose what was seen of the peers, because that is only weighed against the gain.
    (subject == &known ? subject->must_save : subject->changed) = true;
  }
  impacts_.observe(known, calls.usage);
  if (known.is_under_test() || mender_.is_disturbed(known)) return;
  if (!known.is_watched() && !known.wakes_dormant(calls.usage, watch_.now())) {
    const bool was_explained = known.unexplained.calls == 0;
    if ((was_explained && (watch_.options.single_pass || unrefreshed_tables(session_, known).empty())) ||
        !known.add_if_unexplained(calls.usage, watch_.now())) {
      known.add_to_baseline(calls.usage);
      return;
    }
    if (was_explained) hurry_briefly();
    unjudged_.insert(known.state.key);
    return;
  }
  known.has_lost_reading = calls.may_straddle(known.last_change);
  if (known.has_lost_reading) {
    if (known.looks_regressed(calls.usage)) hurry_after(watch_.now());
    return;
  }
  known.add_to_watch(calls.usage);
  unjudged_.insert(known.state.key);
}

// Running calls are weighed against those that have ended, so they count only where the latter have just been read.
void Guard::look_at_running_calls() {
  const bool is_up_to_date = !unread_;
  for (const auto& [known, calls] : running_.find_overdue(read_at_)) {
    if (known->is_watched() && !known->has_surely_regressed(known->state.since_install)) hurry_after(watch_.now());
    if (!is_up_to_date) continue;
    known->latest = calls.usage;
    known->is_watched() ? take(*known, calls) : impacts_.observe(*known, calls.usage);
  }
}

// The install of a statistic that waits for the guard. Nothing if the optimizer has much the same as before.
std::optional<Install> Guard::install_of(const TableState& table, const StatisticStates& states,
                                         const StatisticId& id) const {
  if (id.is_histogram()) {
    const ColumnState& column = states.columns.at(id.name);
    return Install{.table = table.name,
                   .statistic = id,
                   .earlier_version = column.review.earlier_version,
                   .changed_by = column.custody.changed_by};
  }
  const IndexState& index = states.indexes.at(id.name);
  Install install{.table = table.name,
                  .statistic = id,
                  .earlier_version = index.review.earlier_period,
                  .changed_by = index.custody.changed_by};
  const std::vector<Period> lasting = watch_.store.lasting_figures(table.id);
  const auto present = std::ranges::find(lasting, id, &Period::statistic);
  if (present == lasting.end() || present->start == Period::Start::Dropped) return std::nullopt;
  const auto earlier = watch_.store.period(install.earlier_version);
  if (earlier && !present->is_unread()) {
    install.changed_at = earlier->until;
    install.shift = shift_between(*earlier, *present);
    if (install.shift.factor < kWorthLoading) return std::nullopt;
  }
  if (!present->columns.empty()) install.leading_column = present->columns.front();
  return install;
}

void Guard::watch_new_installs() {
  std::map<TableName, StatisticStates> changed;
  std::map<TableName, Installs> by_table;
  for (const auto& [name, id, custody] : watch_.store.guarded_statistics(watch_.settings.name)) {
    const auto table = inventory_.tables().find(name);
    if (!custody.awaits_guard || table == inventory_.tables().end()) continue;
    if (table->second.state.pending.flush && custody.changed_by == Changer::Histkeeper) continue;
    StatisticStates& states = changed.try_emplace(name, watch_.store, table->second.state.id).first->second;
    const auto install =
        table->second.policy->guard == GuardMode::Off ? std::nullopt : install_of(table->second.state, states, id);
    if (install) by_table[name].items.push_back(*install);
    id.is_histogram() ? on_watch_needed(*states.custody(id), false) : on_watched(states.index(id.name));
  }

  std::map<StatementKey, Installs> affected;
  for (const auto& [name, installs] : by_table) {
    for (const auto& [key, known] : statements_.all()) {
      if (!known.names.may_name(name) || known.state.baseline.calls == 0) continue;
      for (const Install& install : named_by(known.names, installs).items) affected[key].items.push_back(install);
    }
  }
  if (!affected.empty()) read([&](const KnownStatement& known) { return affected.contains(known.state.key); });
  std::erase_if(affected, [&](const auto& entry) { return !statements_.all().contains(entry.first); });
  const auto start = [&] {
    for (const auto& [name, installs] : by_table) mender_.on_changed(installs);
    for (const auto& [key, installs] : affected) {
      KnownStatement& known = statements_.all().at(key);
      statements_.update_table_sizes(known);
      known.start_watching(installs, watch_.now());
    }
    statements_.save();
    for (auto& [name, states] : changed) states.write();
  };
  if (!changed.empty()) watch_.store.transaction(start);
  follow_index_changes();
  if (watch_.options.dry_run) return;
  for (const auto& [key, installs] : affected) {
    if (mender_.mend_again(statements_.all().at(key), false)) hurry_after(watch_.now());
  }
}

// With another set of indexes, a statement's earlier calls are no measure for its later ones.
void Guard::follow_index_changes() {
  const int64_t seen = std::exchange(last_period_, watch_.store.last_period_id());
  if (seen == last_period_) return;
  const std::vector<Period> changes = watch_.store.index_changes(seen);
  for (const Period& period : changes) {
    const bool is_renamed = std::ranges::any_of(changes, [&](const Period& other) {
      return other.table_id == period.table_id && other.columns == period.columns && other.start != period.start;
    });
    const auto table = std::ranges::find(inventory_.tables(), period.table_id,
                                         [](const auto& entry) { return entry.second.state.id; });
    if (table == inventory_.tables().end() || period.id > last_period_ || is_renamed) continue;
    const Install index{.table = table->first, .statistic = period.statistic, .leading_column = period.columns.front()};
    const auto is_affected = [&](const KnownStatement& known) { return use_of(known.names, index) != Use::None; };
    if (on_duty_ && unread_) read(is_affected);
    for (auto& [key, known] : statements_.all()) {
      if (!is_affected(known)) continue;
      if (known.is_watched()) known.state.index_change = describe_index_change(table->first, period);
      if (!known.is_watched()) known.state.baseline = known.unexplained = {};
      known.must_save = true;
    }
  }
}

void Guard::judge_called() {
  if (unjudged_.empty()) return;
  std::vector<KnownStatement*> slow;
  watch_.store.transaction([&] {
    for (const StatementKey& key : std::exchange(unjudged_, {})) {
      const auto found = statements_.all().find(key);
      if (found != statements_.all().end() && (found->second.unexplained.calls > 0 || judge(found->second)))
        slow.push_back(&found->second);
    }
    statements_.save();
  });
  // The mender talks to the server, which is not to happen inside a transaction of the store.
  for (KnownStatement* known : slow) {
    if (known->unexplained.calls > 0) {
      mender_.explain(*known);
      continue;
    }
    const bool is_sure = known->has_surely_regressed(known->state.since_install);
    if (!is_sure && mender_.may_test(*known)) hurry_after(watch_.now());
    if (!mender_.mend_again(*known, true) && is_sure) mender_.respond(*known);
  }
}

bool Guard::judge(KnownStatement& known) {
  StatementState& state = known.state;
  if (!known.is_watched() || known.is_under_test() || state.since_install.calls == 0) return false;
  if (known.has_surely_regressed(known.since_latest_install)) state.since_install = known.since_latest_install;
  const double readings = state.since_install.readings;
  if (const std::string cause = other_cause(known); !cause.empty()) {
    impacts_.record(known, Effect::Unrelated, [&](Impact& impact) { impact.note = cause; });
    if (readings >= kReadingsToClear) known.stop_watching();
    return false;
  }
  const UsageChange change = known.change_since_install();
  const bool is_slow = change.is_slower_by(kSurelySlower);
  if (is_slow && known.has_surely_regressed(state.since_install)) return true;
  // A frequent statement's verdict is a matter of seconds, and `impact` should not tell less than the alert meanwhile.
  if (!is_slow || known.calls_per_second * to_seconds(watch_.config->poll_interval) < 1)
    impacts_.record(known, effect_of(change));
  if (!is_slow && readings >= (known.looks_regressed(state.since_install) ? kReadingsToGiveUp : kReadingsToClear))
    known.stop_watching();
  return is_slow;
}

}  // namespace histkeeper
