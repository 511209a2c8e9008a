#include "keeper/publish/hub.h"

#include "collectors/engines/registry.h"
#include "keeper/record/attempt.h"
#include "keeper/session/connect.h"

namespace histkeeper {

std::string Hub::sync(Instant now, Duration counter_delay) {
  ServerState state = store_.server(std::string(kHubStateName));
  const ServerState before = state;
  if (const auto failure = attempt([&] { publish(now, counter_delay); })) {
    mirrors_.clear();
    server_.reset();
    if (stop_.requested()) return failure->what();
    state.troubles.set(Trouble::Unreachable, failure->what());
    if (state.failing_since == kNever) state.failing_since = now;
  } else {
    state.troubles.clear(Trouble::Unreachable);
    state.failing_since = kNever;
  }
  if (state != before) store_.save(state);
  return state.troubles.detail(Trouble::Unreachable).value_or("");
}

void Hub::publish(Instant now, Duration counter_delay) {
  if (!config_->hub) return;
  const ServerConfig& hub = *config_->hub;
  if (!server_) server_ = connect_server(server_options(hub, *config_), stop_);
  server_->role->require_writable();
  const int64_t generation = store_.generation();
  const bool reread = std::exchange(generation_, generation) != generation;
  for (const ServerConfig& server : config_->servers) {
    if (reread) tables_[server.name] = store_.tables(server.name);
    // The hub's own tables are published there already.
    const bool is_hub = server.shares_schema_with(hub);
    // The rows of a server that was never reached, or that another daemon leads, are left as they are.
    const ServerRole role = store_.server(server.name).role;
    if (is_hub || role == ServerRole::Unknown || role == ServerRole::Standby) {
      mirrors_.erase(server.name);
      continue;
    }
    std::vector<const TableState*> tables;
    for (const TableState& table : tables_[server.name]) tables.push_back(&table);
    mirrors_.try_emplace(server.name, *server_, true, store_, config_, server.name)
        .first->second.publish_all(tables, now, counter_delay);
  }
}

}  // namespace histkeeper
