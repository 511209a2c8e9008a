#include "daemon/watcher.h"

#include <algorithm>

#include "keeper/plan/queue.h"
#include "keeper/record/attempt.h"
#include "keeper/session/trial_undo.h"
#include "report/daemon_health.h"

namespace histkeeper {

Watcher::Watcher(const std::shared_ptr<const Config>& config, const std::string& server, Store& store,
                 RefreshSlots& slots, const Stop& stop, WatchOptions options)
    : session_(config, server, store, stop, std::move(options)), slots_(slots) {}

void Watcher::reconfigure(std::shared_ptr<const Config> config) {
  if (config == watch_.config) return;
  // The connection's idle limit follows the interval. The rights to refresh were probably granted just now, and MySQL
  // and MariaDB apply a global grant only to new connections.
  const bool starts_refreshing = std::ranges::any_of(inventory_.tables(), [&](const auto& table) {
    return !watch_.config->policy_for(watch_.settings.name, table.first).refresh &&
           config->policy_for(watch_.settings.name, table.first).refresh;
  });
  if (starts_refreshing || config->poll_interval != watch_.config->poll_interval) session_.reconnect_at_next_poll();
  session_.reconfigure(std::move(config));
  parts_->publishing.reset();
}

void Watcher::cycle() {
  const std::string& name = watch_.settings.name;
  // A command has the lock only for one step at a time.
  const auto lock = watch_.store.lock_server(
      name, watch_.stop, watch_.options.single_pass ? Duration::max() : watch_.config->poll_interval);
  note_turn(lock.has_value());
  if (!lock) return;
  // What is written into a file that has gone could not be undone later.
  if (const Obstacle displacement = watch_.store.displacement()) throw StoreError(*displacement);
  try {
    if (inventory_.load(watch_.config)) {
      parts_.emplace(session_);
      watch_.report({.result = Result::Noticed,
                     .text = "the clock has been set back, so waits and back-offs were moved back with it"});
    }
    if (!parts_->poller.is_ready()) return;
    const auto failure = attempt([&] {
      parts_->poller.poll();
      if (report_halt()) return;
      undo_killed_trials(session_);
      Jobs jobs = inspect_changed_tables();
      parts_->guard.after_poll();
      // Jobs may take long, and `status` is to say meanwhile what the guard sees.
      inventory_.save();
      work_through_queue(std::move(jobs));
      parts_->guard.after_jobs();
      report_digest_shortage();
      parts_->replica.compare();
      parts_->publishing.publish_all();
      parts_->poller.discount_own_writes();
    });
    if (failure) parts_->poller.fail(*failure);
    inventory_.forget_expired_tables(watch_.now());
    inventory_.save();
  } catch (const StoreError&) {
    inventory_.invalidate();
    parts_->guard.invalidate();
    parts_->publishing.reset();
    throw;
  }
}

void Watcher::note_turn(bool has_turn) {
  // A command's step on a large table may well take a poll or two.
  constexpr int kMostMissedPolls = 3;
  missed_polls_ = has_turn ? 0 : missed_polls_ + 1;
  if (has_turn) kept_out_.reset();
  if (missed_polls_ != kMostMissedPolls || watch_.stop.requested()) return;
  kept_out_ = watch_.store.try_signal(DaemonSignal::KeptOut, watch_.settings.name);
  watch_.report({.kind = Event::Kind::Failed, .result = Result::Held, .text = kKeptOut});
}

bool Watcher::report_halt() {
  const Obstacle halt = session_.halt();
  if (std::exchange(reported_halt_, halt) != halt && halt)
    watch_.report({.kind = Event::Kind::Failed, .activity = Activity::Refresh, .result = Result::Held, .text = *halt});
  return halt.has_value();
}

void Watcher::report_digest_shortage() {
  const Obstacle shortage = session_.server().statistics->digest_shortage();
  if (inventory_.server().troubles.set(Trouble::DigestShortage, shortage) && shortage)
    watch_.report({.result = Result::Noticed, .text = *shortage});
}

bool Watcher::must_work_wait() {
  if (watch_.options.force) return false;
  const Obstacle busy = parts_->throttle.busy_reason(session_.standing().active_statements);
  const Obstacle why = busy || watch_.options.single_pass ? busy : parts_->throttle.budget_reason(watch_.now());
  if (!why) return false;
  inventory_.server().troubles.set(busy ? Trouble::Busy : Trouble::DutyCycleSpent, why);
  watch_.report({.kind = Event::Kind::Waiting, .result = Result::Held, .text = *why});
  return true;
}

TableJob& Watcher::job_for(Tracked& table, Jobs& jobs) {
  return jobs.try_emplace(table.state.name, session_, parts_->poller, parts_->guard, slots_, table).first->second;
}

// The guard has to know of a change before it counts the calls that came after it. A flipped plan may be the very
// reason why the server is busy, so these inspections do not wait for that or for the duty cycle. They read no rows.
Watcher::Jobs Watcher::inspect_changed_tables() {
  // They take no more than this part of a poll interval, and the queue has the rest.
  constexpr int kShareDivisor = 10;
  Jobs jobs;
  if (watch_.options.single_pass || session_.standing().passive) return jobs;
  Clock& clock = watch_.options.clock;
  const Duration started = clock.uptime();
  for (auto& [name, table] : inventory_.tables()) {
    if (clock.uptime() - started > watch_.config->poll_interval / kShareDivisor) break;
    if (table.state.pending.outside_change) job_for(table, jobs).inspect();
  }
  if (!jobs.empty()) parts_->throttle.spend(clock.uptime() - started, watch_.now());
  return jobs;
}

void Watcher::work_through_queue(Jobs jobs) {
  const WatchOptions& options = watch_.options;
  ServerState& server = inventory_.server();
  server.troubles.clear(Trouble::Busy);
  server.troubles.clear(Trouble::DutyCycleSpent);
  if (server.role == ServerRole::Standby) return;
  std::vector<const TableState*> due;
  for (const auto& [name, table] : inventory_.tables()) {
    if (!options.single_pass && table.state.plan.due_since == kNever && !jobs.contains(name)) continue;
    if (options.tables.empty() || matches_table(options.tables, name)) due.push_back(&table.state);
  }
  const Duration started = options.clock.uptime();
  const Duration until_next_poll = watch_.config->poll_interval / (is_in_a_hurry() ? kHurriedPollsPerInterval : 1);
  size_t remaining = due.size();
  // The wait for a free table puts next to no load on the server, so it uses none of the duty cycle.
  const auto work_clock = [&] { return options.clock.uptime() - session_.server().statistics->time_waited(); };
  for (const TableName& name : most_urgent_first(due, watch_.now())) {
    if (!options.single_pass && options.clock.uptime() - started > until_next_poll) break;
    Tracked& table = inventory_.tables().at(name);
    if (table.state.plan.due_since != kNever && must_work_wait()) break;
    const Duration job_started = work_clock();
    if (job_for(table, jobs).run(--remaining)) {
      inventory_.save(table);
      parts_->publishing.publish(table.state);
    }
    jobs.erase(name);
    parts_->throttle.spend(work_clock() - job_started, watch_.now());
  }
}

}  // namespace histkeeper
