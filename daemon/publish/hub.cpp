#include "daemon/publish/hub.h"

#include "daemon/connect.h"

namespace histkeeper {

std::string Hub::sync(Instant now, Duration counter_delay) {
  ServerState state = store_.server(std::string(kHubStateName));
  const ServerState before = state;
  try {
    publish(now, counter_delay);
    state.error.clear();
    state.failing_since = kNever;
  } catch (const StoreError&) {
    throw;
  } catch (const Error& error) {
    mirrors_.clear();
    server_.reset();
    if (stop_.requested()) return error.what();
    state.error = error.what();
    if (state.failing_since == kNever) state.failing_since = now;
  }
  if (state != before) store_.save(state);
  return state.error;
}

void Hub::publish(Instant now, Duration counter_delay) {
  if (!config_->hub) return;
  const ServerConfig& hub = *config_->hub;
  if (!server_) server_ = connect_configured(hub, *config_, stop_);
  server_->require_writable();
  const int64_t generation = store_.generation();
  const bool reread = std::exchange(generation_, generation) != generation;
  for (const ServerConfig& server : config_->servers) {
    if (reread) tables_[server.name] = store_.tables(server.name);
    // The hub's own tables are published there already.
    const bool is_hub =
        server.publish && server.stats_schema == hub.stats_schema &&
        server.endpoint.protocol == hub.endpoint.protocol && server.endpoint.address == hub.endpoint.address &&
        server.endpoint.database == hub.endpoint.database && server.endpoint.options == hub.endpoint.options;
    // A server never reached, or led by another daemon, is not ours to speak for.
    const std::string role = store_.server(server.name).role;
    if (is_hub || role.empty() || role == "standby") {
      mirrors_.erase(server.name);
      continue;
    }
    std::vector<const TableState*> tables;
    for (const TableState& table : tables_[server.name]) tables.push_back(&table);
    mirrors_.try_emplace(server.name, server_->connection(), true, store_, config_, server.name)
        .first->second.publish_all(tables, now, counter_delay);
  }
}

}  // namespace histkeeper
