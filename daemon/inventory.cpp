#include "daemon/inventory.h"

#include <algorithm>
#include <set>

#include "daemon/plan/counting.h"

namespace histkeeper {
namespace {

bool serves(const Endpoint& endpoint, const RemoteTable& remote) {
  if (endpoint.protocol != Protocol::Postgres || endpoint.database != remote.database ||
      endpoint.address.find(',') != std::string::npos)
    return false;
  const auto normal = [](const HostPort& address) {
    const bool local = address.host.empty() || address.host.starts_with('/') ||
                       contains({"localhost", "127.0.0.1", "::1"}, address.host);
    return std::pair(local ? "" : lower(address.host), address.port == 0 ? 5432 : address.port);
  };
  return normal(parse_host_port(endpoint.address)) == normal(remote.address);
}

}  // namespace

void Inventory::load(const std::shared_ptr<const Config>& config) {
  const int64_t foreign_writes = store_.foreign_writes();
  if (foreign_writes == foreign_writes_ && config == config_) return;
  config_ = config;
  plain_policy_.reset();
  store_.close_interrupted(name_);
  server_ = saved_server_ = store_.server(name_);
  tables_.clear();
  for (const TableState& state : store_.tables(name_)) assign_policy(tables_[state.name] = {state, state});
  foreign_writes_ = foreign_writes;
}

void Inventory::assign_policy(Tracked& table) {
  // Tables that no rule names share one policy.
  const auto names_it = [&](const PolicyRule& rule) { return matches_table(rule.tables, table.state.name); };
  const bool plain = std::none_of(config_->rules.begin(), config_->rules.end(), names_it);
  table.policy = plain && plain_policy_ ? plain_policy_
                                        : std::make_shared<const Policy>(config_->policy_for(name_, table.state.name));
  if (plain) plain_policy_ = table.policy;
  if (table.policy->signature() != table.state.policy_mark) table.state.needs_look = true;
}

// A foreign table counts nothing, but its remote table does, if that server is watched too.
void Inventory::follow_remote(Reading& reading) {
  for (const ServerConfig& other : config_->servers) {
    if (!serves(other.endpoint, *reading.remote)) continue;
    follows_remote_tables_ = true;
    const auto remote = store_.table(other.name, reading.remote->name);
    if (!remote || !remote->counted || remote->gone_since != kNever) continue;
    reading.counted = true;
    reading.writes = remote->total_changed;
    reading.identity = remote->identity;
  }
}

void Inventory::absorb(Poll& poll, Instant now) {
  const ServerConfig& server = *config_->find_server(name_);
  std::vector<Observation> observations;
  std::vector<const Tracked*> seen;
  for (Reading& reading : poll.tables) {
    if (!server.covers(reading.name)) continue;
    if (reading.remote) follow_remote(reading);
    const auto [entry, added] = tables_.try_emplace(reading.name);
    Tracked& table = entry->second;
    if (added) {
      table.state = store_.table(name_, reading.name).value_or(TableState{.server = name_, .name = reading.name});
      table.state.suspected = std::exchange(table.state.gone_since, kNever) != kNever;
      table.state.needs_look = true;
      if (table.state.id == 0) take_baseline(table.state, reading);
      assign_policy(table);
    }
    observations.push_back({&table.state, &reading});
    seen.push_back(&table);
  }
  accumulate(server_, poll, observations);
  if (seen.size() < tables_.size()) drop_vanished(seen, now);
}

void Inventory::drop_vanished(const std::vector<const Tracked*>& seen, Instant now) {
  const std::set<const Tracked*> present(seen.begin(), seen.end());
  store_.transaction([&] {
    std::erase_if(tables_, [&](auto& entry) {
      if (present.contains(&entry.second)) return false;
      TableState state = entry.second.state;
      state.gone_since = now;
      store_.save(state);
      store_.keep_sample(state.id, "", now);
      return true;
    });
    store_.forget_gone_tables(name_, now - config_->history.max_age);
  });
}

void Inventory::save(Tracked& table) {
  if (table.state == table.saved) return;
  store_.save(table.state);
  table.saved = table.state;
}

void Inventory::save() {
  const auto differs = [](const auto& entry) { return entry.second.state != entry.second.saved; };
  if (server_ == saved_server_ && std::none_of(tables_.begin(), tables_.end(), differs)) return;
  store_.transaction([&] {
    if (server_ != saved_server_) store_.save(server_);
    for (auto& [name, table] : tables_) save(table);
  });
  saved_server_ = server_;
}

}  // namespace histkeeper
