// A watcher's cycle: connection, poll and publishing. The queue and its jobs are in queue.cpp.
#include "daemon/watcher.h"

#include <fmt/format.h>

#include "daemon/connect.h"
#include "daemon/plan/counting.h"

namespace histkeeper {
namespace {

// In poll intervals: how long counters alone may go unpublished, and the longest wait before trying again.
constexpr int kPollsPerCounterUpdate = 6;
constexpr int kLongestRetryPolls = 6;
// MySQL applies a global grant only to new connections.
constexpr int kPollsPerRightsRetry = 30;

// Daemons that watch the same tables exclude each other; those that share a server out among them do not.
std::string leadership_name(const ServerConfig& server) {
  return digest(
      fmt::format("{} | {} | {}", join(server.schemas, ","), join(server.tables, ","), join(server.exclude, ",")));
}

}  // namespace

std::optional<Descriptor> wait_for_server_lock(const Store& store, const std::string& server, const Stop& stop) {
  do {
    if (auto lock = store.try_lock_server(server)) return lock;
  } while (stop.sleep(std::chrono::milliseconds(10)));
  return std::nullopt;
}

Watcher::Watcher(std::shared_ptr<const Config> config, const std::string& server, Store& store, RefreshSlots& slots,
                 const Stop& stop, WatchOptions options)
    : config_(std::move(config)),
      settings_(*config_->find_server(server)),
      store_(store),
      slots_(slots),
      stop_(stop),
      options_(std::move(options)),
      inventory_(store, server),
      budget_(settings_.duty_cycle, options_.clock()) {}

void Watcher::reconfigure(std::shared_ptr<const Config> config) {
  if (config == config_) return;
  wants_new_connection_ = wants_new_connection_ || config->poll_interval != config_->poll_interval;
  config_ = std::move(config);
  mirror_.reset();
}

std::optional<Descriptor> Watcher::lock() {
  return options_.single_pass ? wait_for_server_lock(store_, settings_.name, stop_)
                              : store_.try_lock_server(settings_.name);
}

void Watcher::disconnect() {
  mirror_.reset();
  server_.reset();
}

int64_t Watcher::uncommitted_rows() {
  if (!uncommitted_rows_) uncommitted_rows_ = server_->uncommitted_rows();
  return *uncommitted_rows_;
}

void Watcher::cycle() {
  const auto held = lock();
  if (!held || options_.clock() < next_connect_) return;
  try {
    inventory_.load(config_);
    try {
      poll();
      work_through_queue();
      publish(nullptr);
      if (counts_server_writes_) inventory_.server().server_writes += server_->take_own_writes();
    } catch (const StoreError&) {
      throw;
    } catch (const Error& error) {
      note_failure(error);
    }
    inventory_.save();
  } catch (const StoreError&) {
    inventory_.invalidate();
    mirror_.reset();
    throw;
  }
}

void Watcher::poll() {
  const Stopwatch stopwatch;
  ServerState& state = inventory_.server();
  ++cycles_;
  if (std::exchange(wants_new_connection_, false) ||
      (cycles_ % kPollsPerRightsRetry == 0 && !state.counters_problem.empty()))
    disconnect();
  if (!server_) server_ = connect_configured(settings_, *config_, stop_);
  Poll poll = server_->poll();
  const bool leads = options_.single_pass || server_->try_lead(leadership_name(settings_));
  const Instant now = options_.clock();
  uncommitted_rows_.reset();
  for (auto& [name, table] : inventory_.tables()) {
    if (table.state.uncommitted > 0) note_ended_transaction(table.state, uncommitted_rows());
  }
  inventory_.absorb(poll, now);

  read_only_ = !poll.read_only.empty();
  passive_ = leads ? poll.read_only : "another histkeeper daemon leads on this server";
  active_statements_ = poll.active_statements;
  counts_server_writes_ = poll.lossy_counters;
  const std::string role = !leads ? "standby" : (read_only_ ? "read-only" : "primary");
  if (role != state.role || !state.error.empty() || cycles_ == 1) {
    options_.report({.server = settings_.name,
                     .action = "poll",
                     .outcome = "connected",
                     .text = fmt::format("{} {}, {} tables{}", poll.engine, poll.version, inventory_.tables().size(),
                                         passive_.empty() ? "" : "; " + passive_)});
    // Whoever led meanwhile has left histograms that the store does not know.
    for (auto& [name, table] : inventory_.tables())
      table.state.needs_look = table.state.needs_look || role != state.role;
  }
  if (!passive_.empty()) mirror_.reset();
  state.engine = poll.engine;
  state.version = poll.version;
  state.role = role;
  state.counters_problem = poll.counters_problem;
  state.error.clear();
  state.failing_since = kNever;
  poll_failures_ = 0;
  for (auto& [name, table] : inventory_.tables()) plan(table);
  inventory_.save();
  options_.report({.kind = Event::Kind::Polled,
                   .server = settings_.name,
                   .action = "poll",
                   .outcome = "done",
                   .text = poll.counters_problem,
                   .duration = stopwatch.elapsed()});
}

void Watcher::report_failure(const char* action, const Error& error) const {
  options_.report({.kind = Event::Kind::Failed,
                   .server = settings_.name,
                   .action = action,
                   .outcome = "failed",
                   .text = error.what()});
}

void Watcher::note_failure(const Error& error) {
  disconnect();
  if (stop_.requested()) return;
  const Instant now = options_.clock();
  ServerState& state = inventory_.server();
  if (state.failing_since == kNever) state.failing_since = now;
  state.error = error.what();
  next_connect_ = now + back_off(++poll_failures_, config_->poll_interval / 2,
                                 kLongestRetryPolls * config_->poll_interval, jitter());
  report_failure("poll", error);
}

void Watcher::publish(const Tracked* only) {
  ServerState& state = inventory_.server();
  const Instant now = options_.clock();
  if (!settings_.publish || !passive_.empty()) state.publish_error.clear();
  if (!settings_.publish || !passive_.empty() || options_.dry_run || now < next_publish_) return;
  try {
    if (!mirror_) mirror_ = std::make_unique<Mirror>(server_->connection(), false, store_, config_, settings_.name);
    if (only != nullptr) {
      mirror_->publish(only->state, now);
      return;
    }
    std::vector<const TableState*> tables;
    tables.reserve(inventory_.tables().size());
    for (const auto& [name, table] : inventory_.tables()) tables.push_back(&table.state);
    mirror_->publish_all(tables, now,
                         options_.single_pass ? Duration() : kPollsPerCounterUpdate * config_->poll_interval);
    state.publish_error.clear();
  } catch (const StoreError&) {
    throw;
  } catch (const Error& error) {
    if (kind_of(error) >= ServerError::Kind::Lost) throw;
    mirror_.reset();
    // A dropped schema comes back at the next try; any other failure takes its time.
    next_publish_ = now + (config_->poll_interval * (state.publish_error.empty() ? 0 : kLongestRetryPolls));
    wants_new_connection_ = wants_new_connection_ || kind_of(error) == ServerError::Kind::Denied;
    state.publish_error = error.what();
    report_failure("publish", error);
  }
}

JobContext Watcher::context_for(const Tracked& table) {
  return {*server_, store_, *table.policy, config_->history, options_.clock, read_only_};
}

void Watcher::publish_alerts() {
  try {
    if (mirror_) mirror_->publish_alerts();
  } catch (const ServerError& error) {
    report_failure("publish", error);
  }
}

void Watcher::work_on(const std::function<TableName(const std::vector<TableName>&)>& choose,
                      const std::function<void(Ledger&)>& work) {
  const auto held = lock();
  if (!held) throw Error("stopped");
  inventory_.load(config_);
  poll();
  std::vector<TableName> names;
  for (const auto& [name, tracked] : inventory_.tables()) names.push_back(name);
  const TableName table = choose(names);
  Tracked& tracked = inventory_.tables().at(table);
  Ledger ledger(context_for(tracked), tracked.state);
  work(ledger);
  try {
    flush(tracked.state);
  } catch (const ServerError& error) {
    options_.report({.kind = Event::Kind::Failed,
                     .server = settings_.name,
                     .table = table,
                     .action = "flush",
                     .outcome = "deferred",
                     .text = error.what()});
  }
  plan(tracked);
  inventory_.save();
  publish(&tracked);
}

}  // namespace histkeeper
