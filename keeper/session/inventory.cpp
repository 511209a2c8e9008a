#include "keeper/session/inventory.h"

#include <algorithm>
#include <set>

#include "collectors/engines/registry.h"
#include "keeper/install/renames.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/statistic_states.h"

namespace histkeeper {

bool Inventory::load(const std::shared_ptr<const Config>& config) {
  // A smaller step delays nothing that matters.
  constexpr Duration kLeastStep = std::chrono::seconds(5);
  reload(config);
  const Instant now = clock_.now();
  const Duration step = std::max(server_.written_at, std::exchange(loaded_at_, now)) - now;
  if (step < kLeastStep) return false;
  store_.follow_clock_back(name_, now, step);
  invalidate();
  reload(config);
  return true;
}

void Inventory::reload(const std::shared_ptr<const Config>& config) {
  const int64_t outside_writes = store_.outside_writes();
  if (outside_writes == outside_writes_ && config == config_) return;
  config_ = config;
  plain_policy_.reset();
  take_over_history();
  excluded_.reset();
  server_ = saved_server_ = store_.server(name_);
  tables_.clear();
  for (const TableState& state : store_.tables(name_)) assign_policy(tables_[state.name] = {state, state});
  close_interrupted_refreshes();
  next_expiry_ = kNever;
  outside_writes_ = outside_writes;
}

void Inventory::catch_up() {
  const int64_t outside_writes = store_.outside_writes();
  if (std::exchange(outside_writes_, outside_writes) == outside_writes) return;
  server_ = saved_server_ = store_.server(name_);
  for (const TableState& state : store_.tables(name_)) {
    if (const auto known = tables_.find(state.name); known != tables_.end())
      known->second.state = known->second.saved = state;
  }
}

// The guides start with commands that are given a URL, and only then name the server in a file.
void Inventory::take_over_history() {
  const std::string earlier = name_by_url(config_->find_server(name_)->endpoint);
  if (config_->find_server(earlier) != nullptr) return;
  Strings known;
  for (const ServerState& server : store_.servers()) known.push_back(server.name);
  if (contains(known, name_) || !contains(known, earlier)) return;
  if (const auto lock = store_.try_lock_server(earlier)) store_.rename_server(earlier, name_);
}

// Whoever left them open held the server's lock, and so is dead.
void Inventory::close_interrupted_refreshes() {
  for (Refresh& refresh : store_.running_refreshes(name_)) {
    store_.transaction([&] {
      for (auto& [name, table] : tables_) {
        if (table.state.id != refresh.table_id) continue;
        on_refresh_cut_short(table.state, {CauseKind::Interrupted});
        on_revised(table.state);
        save(table);
      }
      refresh.outcome = RefreshOutcome::Interrupted;
      store_.save(refresh);
    });
  }
}

void Inventory::assign_policy(Tracked& table) {
  // Tables that no rule names share one policy.
  const auto names_it = [&](const PolicyRule& rule) { return matches_table(rule.tables, table.state.name); };
  const bool plain = std::none_of(config_->rules.begin(), config_->rules.end(), names_it);
  table.policy = plain && plain_policy_ ? plain_policy_
                                        : std::make_shared<const Policy>(config_->policy_for(name_, table.state.name));
  if (plain) plain_policy_ = table.policy;
  if (table.policy->signature() != table.state.policy_signature) on_record_doubted(table.state);
}

// A foreign table counts nothing, but its remote table does, if that server is watched too.
void Inventory::follow_remote(Reading& reading) {
  for (const ServerConfig& other : config_->servers) {
    const Engine& engine = engine_of(other.endpoint);
    if (!engine.hosts || !engine.hosts(other.endpoint, *reading.remote)) continue;
    follows_remote_tables_ = true;
    const auto remote = store_.table(other.name, reading.remote->name);
    if (!remote || !remote->last_poll.counted || remote->gone_since != kNever) continue;
    reading.counted = true;
    reading.writes = remote->changes.total;
    reading.identity = remote->last_poll.identity;
  }
}

Tracked& Inventory::track(const Reading& reading) {
  const auto [entry, added] = tables_.try_emplace(reading.name);
  Tracked& table = entry->second;
  if (!added) return table;
  table.state = store_.table(name_, reading.name).value_or(TableState{.server = name_, .name = reading.name});
  table.state.id == 0 ? take_baseline(table.state, reading) : on_returned(table.state);
  assign_policy(table);
  return table;
}

void Inventory::absorb(Poll& poll, Instant now) {
  const ServerConfig& server = *config_->find_server(name_);
  std::vector<Observation> observations;
  std::vector<const Tracked*> seen;
  std::set<std::string> shadows;
  std::set<TableName> excluded;
  excluded_identities_.clear();
  for (Reading& reading : poll.tables) {
    if (reading.tool_table && !reading.identity.empty()) shadows.insert(reading.identity);
    if (!server.covers(reading.name, reading.tool_table)) {
      excluded.insert(excluded.end(), reading.name);
      if (!reading.identity.empty()) excluded_identities_.push_back(reading.identity);
      if (!poll.lossy_counters || reading.name.schema == server.stats_schema) continue;
      poll.unwatched_writes += reading.writes;
      poll.unwatched_fingerprint = digest(poll.unwatched_fingerprint + reading.restart_fingerprint);
      continue;
    }
    if (reading.remote) follow_remote(reading);
    Tracked& table = track(reading);
    if (reading.identity != table.state.last_poll.identity && shadows_.contains(reading.identity))
      on_swapped_in(table.state);
    observations.push_back({&table.state, &reading});
    seen.push_back(&table);
  }
  notice_swaps(observations, poll, now);
  accumulate(server_, poll, observations);
  shadows_ = std::move(shadows);
  if (seen.size() < tables_.size()) drop_vanished(seen, now);
  if (excluded != excluded_) mark_excluded(std::move(excluded));
}

// A table may have passed its name on to another, as in RENAME TABLE t TO old, new TO t. An identity is only a hint of
// that, so the inspection of the other name decides by content.
void Inventory::notice_swaps(const std::vector<Observation>& observations, const Poll& poll, Instant now) {
  std::map<std::string, const TableState*> left_behind;
  for (const auto& [table, reading] : observations) {
    if (!reading->identity.empty() && !table->last_poll.identity.empty() &&
        reading->identity != table->last_poll.identity) {
      left_behind[table->last_poll.identity] = table;
      on_provenance_doubted(*table);
    }
  }
  if (left_behind.empty()) return;
  // The other name may be one that is not watched, as with the copy that a schema-change tool leaves behind.
  for (const Reading& reading : poll.tables) {
    const auto found = left_behind.find(reading.identity);
    if (found != left_behind.end() && found->second->was_inspected()) set_record_aside(store_, *found->second, now);
  }
}

void Inventory::mark_excluded(std::set<TableName> excluded) {
  for (TableState& table : store_.gone_tables(name_)) {
    if (table.excluded == excluded.contains(table.name) || tables_.contains(table.name)) continue;
    on_exclusion_known(table, !table.excluded);
    store_.save(table);
  }
  excluded_ = std::move(excluded);
  next_expiry_ = kNever;
}

bool Inventory::has_our_work(const TableState& table) { return StatisticStates(store_, table.id).has_ours(); }

void Inventory::drop_vanished(const std::vector<const Tracked*>& seen, Instant now) {
  const std::set<const Tracked*> present(seen.begin(), seen.end());
  store_.transaction([&] {
    std::erase_if(tables_, [&](auto& entry) {
      if (present.contains(&entry.second)) return false;
      TableState state = entry.second.state;
      on_vanished(state, now);
      store_.save(state);
      store_.keep_sample(state.id, {}, now);
      return true;
    });
  });
  excluded_.reset();
}

void Inventory::forget_expired_tables(Instant now) {
  if (now < next_expiry_) return;
  next_expiry_ = Instant::max();
  for (const TableState& table : store_.gone_tables(name_)) {
    const Instant expiry = table.gone_since + config_->history.max_age;
    // A table that has just come back may not be saved yet.
    const bool still_exists = table.excluded || contains(excluded_identities_, table.last_poll.identity);
    if (tables_.contains(table.name) || (still_exists && has_our_work(table))) continue;
    if (expiry <= now) {
      store_.forget_table(table.id);
    } else {
      next_expiry_ = std::min(next_expiry_, expiry);
    }
  }
}

void Inventory::save(Tracked& table) {
  if (table.state == table.saved) return;
  store_.save(table.state);
  table.saved = table.state;
  has_written_ = true;
}

void Inventory::save() {
  const auto differs = [](const auto& entry) { return entry.second.state != entry.second.saved; };
  if (!has_written_ && server_ == saved_server_ && std::none_of(tables_.begin(), tables_.end(), differs)) return;
  server_.written_at = clock_.now();
  store_.transaction([&] {
    store_.save(server_);
    for (auto& [name, table] : tables_) save(table);
  });
  saved_server_ = server_;
  has_written_ = false;
}

}  // namespace histkeeper
