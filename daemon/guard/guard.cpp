#include "daemon/guard/guard.h"

#include <fmt/format.h>
#include <algorithm>

#include "base/slowdown.h"
#include "daemon/guard/holds.h"
#include "keeper/plan/back_off.h"
#include "keeper/plan/custody.h"
#include "keeper/record/attempt.h"
#include "report/impact.h"

namespace histkeeper {
namespace {

// The readings that it takes to act on a regression, to clear an install, and to clear an install after which the
// statement looks slower but is too noisy to be sure.
constexpr double kReadingsToAct = 2;
constexpr double kReadingsToClear = 6;
constexpr double kReadingsToGiveUp = 30;
// A weekly report is still judged.
constexpr Duration kLongestWatch = std::chrono::days(8);
// Readings take no more than this part of the time, unless the guard is in a hurry.
constexpr int kTimePerReadingCost = 300;
// This is counted in poll intervals.
constexpr int kLongestReadingGap = 6;
constexpr int kHurryPolls = 3;
constexpr int kLeastPatience = 60;
constexpr int kFirstQuietPolls = 6;
constexpr int kPollsUntilBlocked = 6;
constexpr int kPollsBetweenStalls = 60;
constexpr Duration kLongestQuiet = std::chrono::days(1);
// An experiment waits for a call this many times as long as the regression took to show.
constexpr int kPatiencePerDelay = 5;
constexpr Duration kMostPatience = std::chrono::days(2);

bool looks_regressed(const Usage& before, const Usage& after) {
  return std::ranges::any_of(
      kMeasures, [&](Measure measure) { return compare_usage(measure, before, after).looks_slower_by(kSurelySlower); });
}

Effect effect_of(const UsageChange& change) {
  const double noticeable = change.measure == Measure::Work ? kNoticeablySlower : kSurelySlower;
  if (change.is_faster_by(noticeable)) return Effect::Faster;
  return change.is_slower_by(noticeable) ? Effect::Slower : Effect::Same;
}

// A regression comes before any other change, and work before the noisier measures.
UsageChange change_between(const Usage& before, const Usage& after) {
  std::vector<UsageChange> changes;
  changes.reserve(kMeasures.size());
  for (const Measure measure : kMeasures) changes.push_back(compare_usage(measure, before, after));
  return std::ranges::max(changes, std::less(), [](const UsageChange& change) {
    return std::pair(change.is_slower_by(kSurelySlower), effect_of(change) != Effect::Same);
  });
}

UsageChange change_since_install(const StatementState& state) {
  return change_between(state.baseline, state.since_install);
}

bool has_surely_regressed(const Usage& before, const Usage& after) {
  const UsageChange change = change_between(before, after);
  return change.is_slower_by(kSurelySlower) && after.readings >= change.readings_needed(kReadingsToAct);
}

Installs named_by(const StatementNames& names, const Installs& installs) {
  Installs named;
  for (Install install : installs.items) {
    // A row count matters to any statement on the table. So may an index that starts with an expression.
    const Use use = install.column().empty() && names.may_name(install.table)
                        ? Use::Possible
                        : names.use_of(install.table, install.column());
    install.is_named = use != Use::Possible;
    if (use != Use::None) named.items.push_back(std::move(install));
  }
  return named;
}

}  // namespace

void Guard::after_poll() {
  unread_ = unread_ || session_.standing().others_active;
  read_in_cycle_ = false;

  on_duty_ = !session_.standing().passive;
  if (!on_duty_) return;
  statements_.load();
  experimenting_.clear();
  for (auto& [key, known] : statements_.all()) {
    if (known.experiment) experimenting_.push_back(&known);
  }
  watch_new_installs();
  const bool needed = !experimenting_.empty() || std::ranges::any_of(inventory_.tables(), [](const auto& table) {
    return table.second.policy->needs_statements();
  });
  if (!needed) statements_.stop_looking();
  if (!unread_) read_at_ = watch_.now();
  if (needed && is_reading_due()) read();
  on_duty_ = needed;
  if (watch_.options.dry_run) return;

  if (!unjudged_.empty()) watch_.store.transaction([&] { judge_called(); });
  for (KnownStatement* known : std::vector(experimenting_)) continue_experiment(*known);
}

bool Guard::is_reading_due() const {
  const Duration gap = std::min(kTimePerReadingCost * reading_cost_, kLongestReadingGap * watch_.config->poll_interval);
  return unread_ && !read_in_cycle_ &&
         (watch_.now() < hurry_until_ || watch_.now() >= read_at_ + gap || watch_.now() < read_at_);
}

void Guard::hurry_after(Instant event) {
  hurry_until_ = std::max(hurry_until_, event + (kHurryPolls * watch_.config->poll_interval));
}

void Guard::before_refresh() {
  if (on_duty_ && unread_ && !read_in_cycle_) read();
  // The refresh may choose columns for a new statement, and commands read that statement from the store.
  statements_.save();
}

void Guard::after_jobs() {
  if (session_.standing().passive) return;
  watch_new_installs();
  release_due_statistics(session_, !experimenting_.empty());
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
  TableSet held = std::exchange(held_at_reading_, {});
  for (const auto& [name, table] : inventory_.tables()) {
    if (table.state.held_by == 0) continue;
    held.insert(name);
    held_at_reading_.insert(name);
  }
  for (const auto& [known, calls] : statements_.read(since)) {
    if ((mixed && mixed(*known)) || held.meets(known->names)) continue;
    for (KnownStatement* subject : experimenting_) {
      subject->experiment->observe(subject == known ? nullptr : &known->state.key, calls);
      // A crash may lose what was seen of the peers, because that is only weighed against the gain.
      (subject == known ? subject->must_save : subject->changed) = true;
    }
    if (known->is_under_test() || is_disturbed(*known)) continue;
    if (!known->is_watched()) {
      known->state.baseline.follow(calls.usage);
      continue;
    }
    known->has_lost_reading = calls.may_straddle(known->last_change);
    if (known->has_lost_reading) {
      if (looks_regressed(known->state.baseline, calls.usage)) hurry_after(watch_.now());
      continue;
    }
    known->state.since_install += calls.usage;
    known->since_latest_install += calls.usage;
    known->must_save = true;
    unjudged_.push_back(known->state.key);
  }
  // The first reading also fetches every text.
  reading_cost_ = since == kNever ? Duration() : watch_.options.clock.uptime() - started;
}

// The install of a statistic that waits for the guard. Nothing for an index that has been dropped since.
std::optional<Install> Guard::install_of(const TableState& table, const StatisticStates& states,
                                         const StatisticId& id) const {
  if (id.is_histogram()) return Install{table.name, id, states.columns.at(id.name).review.earlier_version};
  if (id.kind == StatisticKind::RowCount) return Install{table.name, id};
  const TableInfo definition = watch_.store.definition(table.id).value_or(TableInfo{});
  const Index* index = definition.find_index(id.name);
  if (index == nullptr) return std::nullopt;
  return Install{.table = table.name, .statistic = id, .leading_column = index->columns.front()};
}

void Guard::watch_new_installs() {
  std::map<TableName, StatisticStates> changed;
  std::map<TableName, Installs> by_table;
  for (const auto& [name, id, custody] : watch_.store.guarded_statistics(watch_.settings.name)) {
    const auto table = inventory_.tables().find(name);
    if (!custody.awaits_guard || table == inventory_.tables().end() || table->second.state.pending.flush) continue;
    StatisticStates& states = changed.try_emplace(name, watch_.store, table->second.state.id).first->second;
    on_watch_needed(*states.custody(id), false);
    if (table->second.policy->guard == GuardMode::Off) continue;
    if (const auto install = install_of(table->second.state, states, id)) by_table[name].items.push_back(*install);
  }
  if (changed.empty()) return;

  std::map<StatementKey, Installs> affected;
  for (const auto& [key, known] : statements_.all()) {
    for (const auto& [name, installs] : by_table) {
      if (!known.names.may_name(name) || known.state.baseline.calls == 0) continue;
      for (const Install& install : named_by(known.names, installs).items) affected[key].items.push_back(install);
    }
  }
  if (!affected.empty()) read([&](const KnownStatement& known) { return affected.contains(known.state.key); });
  watch_.store.transaction([&] {
    for (const auto& [key, installs] : affected) {
      if (statements_.all().contains(key)) start_watching(statements_.all().at(key), installs);
    }
    statements_.save();
    for (auto& [name, states] : changed) states.write();
  });
}

// Installs that follow each other closely are judged together, against the baseline from before the first.
void Guard::start_watching(KnownStatement& known, const Installs& installs) {
  StatementState& state = known.state;
  const bool suspicious = looks_regressed(state.baseline, state.since_install);
  const bool cleared = !suspicious && state.since_install.readings >= kReadingsToAct;
  if (!known.is_under_test() && (cleared || watch_.now() > state.installed_at + kLongestWatch)) stop_watching(known);
  if (!suspicious) state.since_install = {};
  known.since_latest_install = {};
  if (state.since_install.calls == 0) state.installed_at = watch_.now();
  if (!suspicious && !known.has_lost_reading) known.last_change = watch_.now();
  std::vector<Install>& watched = state.installs.items;
  for (const Install& install : installs.items) {
    if (std::ranges::none_of(watched, [&](const Install& other) { return other.is_of(install); }))
      watched.push_back(install);
  }
  std::ranges::stable_sort(watched, std::greater(),
                           [&](const Install& install) { return known.names.use_of(install.table, install.column()); });
  known.must_save = true;
}

void Guard::stop_watching(KnownStatement& known) {
  StatementState& state = known.state;
  if (state.since_install.calls > 0) {
    if (effect_of(change_since_install(state)) != Effect::Same) state.baseline = {};
    state.baseline.follow(state.since_install);
  }
  state.installs = {};
  state.since_install = {};
  state.impact_id = 0;
  known.has_lost_reading = false;
  known.must_save = true;
}

bool Guard::is_disturbed(const KnownStatement& known) const {
  return std::ranges::any_of(experimenting_, [&](const KnownStatement* subject) {
    return subject->is_under_test() && subject->experiment->peers().contains(known.state.key) &&
           (!known.is_watched() || known.state.installed_at <= subject->experiment->began_at());
  });
}

void Guard::judge_called() {
  for (const StatementKey& key : std::exchange(unjudged_, {})) {
    if (const auto found = statements_.all().find(key); found != statements_.all().end()) judge(found->second);
  }
  statements_.save();
}

void Guard::judge(KnownStatement& known) {
  StatementState& state = known.state;
  if (!known.is_watched() || known.is_under_test() || state.since_install.calls == 0) return;
  if (has_surely_regressed(state.baseline, known.since_latest_install))
    state.since_install = known.since_latest_install;
  const UsageChange change = change_since_install(state);
  const double readings = state.since_install.readings;
  const bool is_slow = change.is_slower_by(kSurelySlower);
  const bool is_sure = has_surely_regressed(state.baseline, state.since_install);
  const bool may_test = watch_.now() >= state.next_experiment && !is_disturbed(known);
  record(known, is_sure && !may_test ? Effect::Postponed : effect_of(change));
  if (!is_slow) {
    if (readings >= (looks_regressed(state.baseline, state.since_install) ? kReadingsToGiveUp : kReadingsToClear))
      stop_watching(known);
  } else if (may_test) {
    hurry_after(watch_.now());
    if (is_sure) start_experiment(known);
  }
}

void Guard::start_experiment(KnownStatement& known) {
  StatementState& state = known.state;
  Experiment::Start start{.suspects = hold_suspects(session_, state.installs, short_id(state.key)),
                          .measure = change_since_install(state).measure,
                          .baseline = state.baseline,
                          .slow = state.since_install};
  if (start.suspects.items.empty()) {
    if (!are_replaced(session_, state.installs)) record(known, Effect::Reported);
    stop_watching(known);
    return;
  }
  // An index answers for its leading column, so that column's histogram seldom matters.
  const bool prefers_indexes = session_.server().statistics->traits().prefers_indexes;
  std::map<TableName, TableInfo> definitions;
  const auto likelihood = [&](const Install& suspect) {
    if (!suspect.statistic.is_histogram()) return Use::Filter;
    if (!definitions.contains(suspect.table))
      definitions[suspect.table] =
          watch_.store.definition(inventory_.tables().at(suspect.table).state.id).value_or(TableInfo{});
    const bool indexed = prefers_indexes && definitions.at(suspect.table).leads_an_index(suspect.column());
    return indexed ? Use::Possible : known.names.use_of(suspect.table, suspect.column());
  };
  std::ranges::stable_sort(start.suspects.items, std::less(), likelihood);
  start.unlikely = static_cast<size_t>(std::ranges::count_if(
      start.suspects.items, [&](const Install& suspect) { return likelihood(suspect) != Use::Filter; }));
  for (const auto& [key, other] : statements_.all()) {
    if (&other == &known || named_by(other.names, start.suspects).items.empty()) continue;
    start.peers[key].before = other.state.since_install.calls > 0 ? other.state.since_install : other.state.baseline;
  }
  start.patience = std::max(kLeastPatience * watch_.config->poll_interval,
                            std::min(kPatiencePerDelay * (watch_.now() - state.installed_at), kMostPatience));
  if (!known.experiment) experimenting_.push_back(&known);
  known.experiment.emplace(std::move(start), watch_.now());
  record(known, Effect::Testing);
}

void Guard::continue_experiment(KnownStatement& known) {
  Experiment& experiment = *known.experiment;
  const Effect before = experiment.effect();
  if (experiment.advance(watch_.now(), watch_.config->poll_interval)) {
    known.must_save = true;
    watch_.store.transaction([&] {
      if (experiment.effect() != before) conclude(known);
      statements_.save();
    });
  }
  if (!experiment.is_in_place() && watch_.now() >= experiment.next_placement()) place(known);
  if (known.is_under_test()) hurry_after(experiment.heard_at());
  if (!experiment.is_over() || !experiment.is_in_place()) return;
  known.experiment.reset();
  std::erase(experimenting_, &known);
}

void Guard::place(KnownStatement& known) {
  Experiment& experiment = *known.experiment;
  const Duration poll = watch_.config->poll_interval;
  const bool may_wait = watch_.now() >= experiment.next_stall();
  const auto failure =
      attempt_in_table([&] { place_suspects(session_, experiment, short_id(known.state.key), may_wait); });
  known.must_save = true;
  if (!failure) {
    read([&](const KnownStatement& other) { return &other == &known || experiment.peers().contains(other.state.key); });
    if (experiment.is_urgent()) revise_impact(known, [](Impact& impact) { impact.effect = Effect::Testing; });
    experiment.on_placed(watch_.now());

    return;
  }
  const bool busy = failure->kind() == ServerError::Kind::Busy;
  const std::string obstacle = error_remark(*failure, {""}).without_values();
  if (!busy) experiment.on_placement_failed(watch_.now() + (kFirstQuietPolls * poll));
  if (may_wait) experiment.on_stalled_in_vain(watch_.now() + (kPollsBetweenStalls * poll));
  watch_.report({.kind = Event::Kind::Failed,
                 .activity = Activity::Guard,
                 .result = busy ? Result::Deferred : Result::Failed,
                 .text = obstacle});
  if (!experiment.is_urgent() || watch_.now() < experiment.heard_at() + (kPollsUntilBlocked * poll)) return;
  experiment.on_blocked();
  revise_impact(known, [&](Impact& impact) {
    impact.effect = Effect::Blocked;
    impact.obstacle = obstacle;
    impact.remedy = unblocking_sql(session_, experiment);
  });
}

void Guard::revise_impact(const KnownStatement& known, const std::function<void(Impact&)>& change) {
  for (Impact& impact : watch_.store.impacts(known.state.server, known.state.key)) {
    const Effect before = impact.effect;
    if (before != Effect::Testing && before != Effect::Blocked && before != Effect::RolledBack) continue;
    const std::string remedy = std::exchange(impact.remedy, "");
    impact.obstacle.clear();
    change(impact);
    if (impact.effect == before && impact.remedy == remedy) return;
    if (impact.effect != Effect::Testing && impact.effect != Effect::Blocked) impact.measured_at = watch_.now();
    watch_.store.save(impact);
    report(impact);
    return;
  }
}

void Guard::conclude(KnownStatement& known) {
  StatementState& state = known.state;
  const Experiment& experiment = *known.experiment;
  Installs withdrawn = experiment.withdrawn();
  // What is held back is named, since the experiment has shown what the statement's text may not.
  for (Install& install : withdrawn.items) install.is_named = true;
  revise_impact(known, [&](Impact& impact) {
    impact.effect = experiment.effect();
    if (impact.effect == Effect::RolledBack) impact.installs = withdrawn;
  });
  if (experiment.effect() == Effect::RolledBack) {
    state.fruitless_experiments = 0;
    state.since_install = {};
    for (const auto& [key, peer] : experiment.peers()) {
      const auto other = statements_.all().find(key);
      if (other == statements_.all().end() || named_by(other->second.names, withdrawn).items.empty()) continue;
      other->second.state.since_install = other->second.since_latest_install = {};
      other->second.must_save = true;
    }
  } else {
    state.next_experiment = watch_.now() + back_off((2 * state.fruitless_experiments++) + 1,
                                                    kFirstQuietPolls * watch_.config->poll_interval, kLongestQuiet, 1);
  }
  stop_watching(known);
}

void Guard::record(KnownStatement& known, Effect effect) {
  StatementState& state = known.state;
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
                .measure = change_since_install(state).measure};
  watch_.store.save(impact);
  if (std::exchange(state.impact_id, impact.id) != impact.id)
    watch_.store.prune_impacts(impact, watch_.now() - watch_.config->history.max_age);
  known.must_save = true;
  if (impact.has_doubled() && effect != Effect::Postponed) report(impact);
}

void Guard::report(const Impact& impact) const {
  watch_.report({.table = impact.table(),
                 .activity = Activity::Guard,
                 .result = impact.effect == Effect::RolledBack ? Result::RolledBack : Result::Regressed,
                 .text = describe(impact)});
}

}  // namespace histkeeper
