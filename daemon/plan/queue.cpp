// A watcher's queue: which table is next, whether the server can take it, and what comes of each step.
#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "daemon/plan/counting.h"
#include "daemon/watcher.h"

namespace histkeeper {
namespace {

// In poll intervals: the wait after giving way, and after a first failure.
constexpr int kFirstRetryPolls = 3;
constexpr Duration kLongestRetry = std::chrono::hours(1);
constexpr Duration kSlotRetry = std::chrono::milliseconds(20);
constexpr int kFlushTries = 6;
constexpr Duration kFlushPause = std::chrono::milliseconds(300);

std::string describe_refresh(const Refresh& refresh, const Policy& policy) {
  const std::string installed =
      refresh.installed == 0 ? "nothing to install"
                             : fmt::format("{} histogram{}", refresh.installed, refresh.installed == 1 ? "" : "s");
  return fmt::format("{}; {}; {}", redact(refresh.reason, policy), installed, redact(refresh.detail, policy));
}

}  // namespace

Decision Watcher::plan(Tracked& table) {
  const Instant now = options_.clock();
  Decision decision = decide(table.state, *table.policy, {now, passive_, options_.single_pass});
  note_decision(table.state, decision, now);
  return decision;
}

std::string Watcher::reason_to_hold(Instant now) const {
  if (options_.force) return "";
  if (settings_.max_active > 0 && active_statements_ > settings_.max_active) {
    return fmt::format("the server is busy: more than {} statements are running", settings_.max_active);
  }
  if (options_.single_pass || budget_.allows_work(now)) return "";
  return fmt::format("the duty cycle of {} is used up until {}", format_percent(settings_.duty_cycle),
                     format_rfc3339(budget_.next_work()));
}

void Watcher::work_through_queue() {
  ServerState& server = inventory_.server();
  server.hold.clear();
  if (server.role == "standby") return;
  const Instant start = options_.clock();
  std::vector<std::pair<double, Tracked*>> queue;
  for (auto& [name, table] : inventory_.tables()) {
    if (!options_.single_pass && table.state.due_since == kNever) continue;
    if (!options_.tables.empty() && !matches_table(options_.tables, name)) continue;
    queue.emplace_back(priority(table.state, plan(table), start), &table);
  }
  std::stable_sort(queue.begin(), queue.end(), [](const auto& a, const auto& b) { return a.first > b.first; });

  const Stopwatch cycle_time;
  size_t remaining = queue.size();
  for (const auto& [score, table] : queue) {
    if (!options_.single_pass && cycle_time.elapsed() > config_->poll_interval) break;
    const Decision decision = plan(*table);
    server.hold = decision.is_due() ? reason_to_hold(options_.clock()) : "";
    if (!server.hold.empty()) {
      options_.report({.kind = Event::Kind::Waiting,
                       .server = settings_.name,
                       .action = "poll",
                       .outcome = "held",
                       .text = server.hold});
      break;
    }
    const Stopwatch worked;
    serve(*table, decision, --remaining);
    budget_.spend(worked.elapsed(), options_.clock());
  }
}

// Takes a table through the steps that follow from each other, such as look, check, refresh and flush.
void Watcher::serve(Tracked& table, Decision decision, size_t remaining) {
  const Policy& policy = *table.policy;
  std::optional<Ledger> ledger;
  std::set<Action> done;
  while (true) {
    const bool forced =
        options_.force && policy.refresh && passive_.empty() && !table.state.pinned && !done.contains(Action::Refresh);
    if (forced && !ledger) decision = {Action::Look};
    if (forced && ledger && table.state.wanted_columns > 0) decision = {Action::Refresh, kNever, "forced"};
    Event event{.kind = Event::Kind::Started,
                .server = settings_.name,
                .table = table.state.name,
                .action = kActionNames(decision.action),
                .remaining = remaining};
    if (!decision.is_due() || !done.insert(decision.action).second) {
      event.kind = Event::Kind::Waiting;
      event.outcome = table.state.is_stale() ? "stale" : "fresh";
      event.text = redact(decision.reason, policy);
      if (!done.contains(Action::Refresh)) options_.report(event);
      break;
    }
    if (decision.action == Action::Refresh) done.erase(Action::Flush);
    options_.report(event);
    const Stopwatch stopwatch;
    bool go_on = false;
    event.kind = Event::Kind::Done;
    try {
      go_on = perform(table, decision, ledger, event);
    } catch (const StoreError&) {
      throw;
    } catch (const Error& error) {
      const ServerError::Kind kind = kind_of(error);
      if (kind == ServerError::Kind::Stopped) throw;
      note_table_failure(table, kind == ServerError::Kind::Busy, error.what());
      if (kind == ServerError::Kind::Lost) throw;
      wants_new_connection_ = wants_new_connection_ || kind == ServerError::Kind::Denied;
      event.kind = Event::Kind::Failed;
      event.outcome = kind == ServerError::Kind::Busy ? "deferred" : "failed";
      event.text = redact(error.what(), policy);
    }
    event.duration = stopwatch.elapsed();
    if (!event.outcome.empty()) options_.report(event);
    decision = plan(table);
    if (!go_on) break;
  }
  if (done.empty()) return;
  inventory_.save(table);
  publish(&table);
}

bool Watcher::perform(Tracked& table, const Decision& decision, std::optional<Ledger>& ledger, Event& event) {
  TableState& state = table.state;
  if (options_.dry_run && (decision.action == Action::Refresh || decision.action == Action::Flush)) {
    event.outcome = "would " + event.action;
    event.text = redact(decision.reason, *table.policy);
    return false;
  }
  if (decision.action == Action::Flush) {
    flush(state);
    if (state.failures == 0) state.last_error.clear();
    return true;
  }
  if (decision.action != Action::Look) note_open_transaction(state, uncommitted_rows());
  const bool opened_now = !ledger;
  if (opened_now) ledger.emplace(context_for(table), state);
  if (opened_now && ledger->adopted()) {
    event.outcome = "noticed";
    event.text = "an ANALYZE by the server or a person";
  } else if (decision.action == Action::Look) {
    if (!table.policy->refresh && state.is_stale()) {
      state.changed_at_check = state.changed;
      state.last_check = options_.clock();
    }
    // The failure may well be the next step's.
    if (state.failures > 0 && plan(table).staleness >= 1 && table.policy->refresh) return true;
  } else if (decision.action == Action::Check) {
    event.text = redact(check_drift(*ledger, random_()), *table.policy);
    event.outcome = state.due_reason.empty() ? "checked" : "drifted";
  } else if (state.wanted_columns > 0) {
    const Stopwatch waiting;
    std::shared_ptr<void> slot;
    while (!(slot = slots_.try_take(settings_.entry))) {
      if (!stop_.sleep(kSlotRetry) || (!options_.single_pass && waiting.elapsed() > config_->poll_interval))
        return false;
    }
    const Refresh refresh = refresh_table(*ledger, {decision.reason, options_.force, random_()});
    event.outcome = refresh.outcome;
    event.text = describe_refresh(refresh, *table.policy);
    if (refresh.outcome == "failed" || refresh.outcome == "partial") {
      event.kind = Event::Kind::Failed;
      note_table_failure(table, false, refresh.detail);
      flush(state);
      return false;
    }
  }
  state.failures = 0;
  state.retry_at = kNever;
  state.last_error.clear();
  return true;
}

// A daemon comes back to a flush that gave way. A person would have to, so a single pass tries a few times: after a
// large DELETE, say, InnoDB's purge holds the table off and on.
void Watcher::flush(TableState& table) {
  for (int tries = options_.single_pass ? kFlushTries : 1; table.needs_flush; --tries) {
    if (server_->flush(table.name)) {
      table.needs_flush = false;
    } else if (tries == 1 || !stop_.sleep(kFlushPause)) {
      throw ServerError(ServerError::Kind::Busy,
                        "the histograms are loaded, but the table is in use; the optimizer will reread them later");
    }
  }
}

void Watcher::note_table_failure(Tracked& table, bool gave_way, const std::string& message) {
  TableState& state = table.state;
  if (!gave_way) ++state.failures;
  state.last_error = message;
  state.retry_at = options_.clock() + back_off(gave_way ? 1 : state.failures, kFirstRetryPolls * config_->poll_interval,
                                               kLongestRetry, jitter());
}

}  // namespace histkeeper
