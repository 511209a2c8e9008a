#include "keeper/session/server_session.h"

#include "keeper/install/crash_watch.h"
#include "keeper/plan/succession.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"
#include "keeper/refresh/inspection.h"
#include "keeper/session/connect.h"

namespace histkeeper {

void ServerSession::connect(const Stop& stop) {
  server_.reset();
  ServerOptions options = server_options(watch_.settings, *watch_.config);
  if (!watch_.options.single_pass) options.lead_name = leadership_name(watch_.settings);
  options.possible_replicas = [this] { return possible_replicas(); };
  server_ = watch_.options.connect(options, stop);
  ++connections_;
  if (notice_crash(watch_.store, *server_->role, inventory_.server())) inventory_.save();
}

std::vector<PossibleReplica> ServerSession::possible_replicas() const {
  std::vector<PossibleReplica> possible;
  for (const auto* entries : {&watch_.config->servers, &watch_.config->left_out}) {
    for (const ServerConfig& other : *entries) {
      if (other.name == watch_.settings.name || other.endpoint.scheme != watch_.settings.endpoint.scheme) continue;
      const ServerState known = watch_.store.server(other.name);
      const bool follows_another =
          !known.primary.empty() && watch_.store.server(known.primary).node_id != standing_.lineage.id;
      if (known.is_reachable() && !follows_another && (known.role != ServerRole::Primary || other.writable_replica))
        possible.push_back({other.name, other.endpoint, known.role == ServerRole::ReadOnly || other.writable_replica});
    }
  }
  return possible;
}

void ServerSession::begin_poll() {
  if (std::exchange(wants_new_connection_, false)) disconnect();
  // A command has left a change in flight, and this connection may be older than the restart that followed.
  if (!inventory_.server().troubles.has(Trouble::Crashed) && watch_.store.change_in_flight(watch_.settings.name))
    disconnect();
  if (!server_) connect(watch_.stop);
}

Obstacle ServerSession::halt() { return halt_of(inventory_.server()); }

JobContext ServerSession::job_context(const Policy& policy) {
  return {server(),
          watch_.store,
          policy,
          watch_.config->history,
          watch_.options.clock,
          watch_.stop,
          standing_.read_only,
          watch_.options.single_pass,
          halt(),
          {policy.max_install_stall}};
}

Decision ServerSession::replan(Tracked& table) const {
  const Instant now = watch_.now();
  Decision decision = decide(table.state, *table.policy, {now, standing_.passive, watch_.options.single_pass});
  on_planned(table.state, decision, now);
  return decision;
}

void ServerSession::work_on(const TableName& table, const std::function<void(TableRecord&)>& work, const Stall& stall) {
  run_step(table, [&] {
    Tracked& tracked = inventory_.tables().at(table);
    if (is_held_by_other(tracked.state)) throw ServerError(ServerError::Kind::Busy, kHeldByCommand);
    run_then(
        [&] {
          JobContext context = job_context(*tracked.policy);
          context.takes_over = watch_.options.takes_over(table);
          if (stall.is_rollback) context.stall = stall;
          TableRecord record(context, tracked.state);
          inspect_table(record);
          work(record);
        },
        [&] {
          replan(tracked);
          inventory_.save();
        });
  });
}

}  // namespace histkeeper
