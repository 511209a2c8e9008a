#include "keeper/session/poller.h"

#include <fmt/format.h>

#include "keeper/plan/back_off.h"
#include "keeper/plan/counting.h"
#include "keeper/plan/succession.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"
#include "keeper/session/topology.h"

namespace histkeeper {
namespace {

// The longest wait before connecting again is this many poll intervals.
constexpr int kLongestReconnectPolls = 6;
// MySQL applies a global grant only to new connections.
constexpr int kPollsPerRightsRetry = 30;

}  // namespace

int64_t Poller::uncommitted_rows() {
  if (!uncommitted_rows_) uncommitted_rows_ = session_.server().counters->uncommitted_rows();
  return *uncommitted_rows_;
}

void Poller::poll() {
  const Duration started = watch_.options.clock.uptime();
  ServerState& state = inventory_.server();
  ++polls_;
  if (polls_ % kPollsPerRightsRetry == 0 && state.troubles.has(Trouble::CountersUnavailable))
    session_.reconnect_at_next_poll();
  session_.begin_poll();

  Poll poll = session_.server().counters->poll();
  const Obstacle read_only = session_.server().role->read_only_reason();
  const bool follows_node = find_primary(read_only.has_value()) && !read_only;
  follow_succession(read_only.has_value(), poll.started_at);
  const bool leads = watch_.options.single_pass || session_.server().role->try_lead(leadership_name(watch_.settings));
  uncommitted_rows_.reset();
  for (auto& [name, table] : inventory_.tables()) {
    if (table.state.changes.uncommitted == 0 || table.state.changes.uncommitted <= uncommitted_rows()) continue;
    // A table that is locked just now is asked again at the next poll.
    attempt_in_table([&, &state = table.state] {
      on_ended_transaction(state, session_.server().counters->last_commit(state.name));
    });
  }
  inventory_.absorb(poll, watch_.now());

  standing_.passive = follows_node ? "another node of its cluster leads" : read_only;
  standing_.active_statements = poll.active_statements;
  standing_.others_active = poll.others_active;
  standing_.follows_node = follows_node;
  standing_.primary_in_doubt = source_.doubt;
  if (session_.halt()) standing_.passive = "histkeeper changes nothing on this server for now";
  standing_.read_only = follows_node || read_only || !state.succession.replaced_by.empty();
  if (!leads) standing_.passive = "another histkeeper daemon leads on this server";
  counts_server_writes_ = poll.lossy_counters;
  const ServerRole own_role = standing_.read_only ? ServerRole::ReadOnly : ServerRole::Primary;
  take_role(poll, leads ? own_role : ServerRole::Standby);
  for (auto& [name, table] : inventory_.tables()) {
    // The command that held the table has been killed.
    if (!session_.is_held_by_other(table.state)) on_held_by(table.state, 0);
    if (watch_.now() < table.state.pending.auto_update_until) on_outside_change(table.state);
    session_.replan(table);
  }
  inventory_.save();
  watch_.report({.kind = Event::Kind::Polled,
                 .result = Result::Done,
                 .text = poll.counters_problem.value_or(""),
                 .duration = watch_.options.clock.uptime() - started});
}

bool Poller::find_primary(bool read_only) {
  ServerState& state = inventory_.server();
  // A new replica names its source only once it has applied something.
  const int64_t age = read_only && state.primary.empty() ? polls_ : polls_ / kPollsPerRightsRetry;
  const std::string basis = fmt::format("{} {} {}", session_.connection_number(), read_only, read_only ? age : 0);
  if (std::exchange(lineage_basis_, basis) != basis) standing_.lineage = session_.server().role->lineage(read_only);
  state.node_id = standing_.lineage.id;
  state.cluster = standing_.lineage.cluster;
  state.family = standing_.lineage.family;
  state.primary.clear();
  if (read_only) return find_source();
  source_ = {};
  return !standing_.lineage.cluster.empty() && find_leading_node();
}

bool Poller::find_source() {
  std::vector<PossiblePrimary> possible;
  for (const ServerConfig& other :
       standing_.lineage.id.empty() ? std::span<const ServerConfig>() : watch_.config->servers) {
    const ServerState known = watch_.store.server(other.name);
    // Another node takes over from one that has failed, but nothing does from a lone primary.
    const bool is_replaced = !known.is_reachable() && !known.cluster.empty();
    if (other.name != watch_.settings.name && known.role != ServerRole::ReadOnly && !is_replaced)
      possible.push_back({&other, {.id = known.node_id, .cluster = known.cluster}});
  }
  // Matching may look names up, so its result is kept for as long as the lineage is.
  const std::string basis =
      fmt::format("{} {} {} {}", session_.connection_number(), polls_ / kPollsPerRightsRetry, standing_.lineage.sources,
                  join(possible, " ", [](const PossiblePrimary& other) {
                    return other.settings->name + other.settings->endpoint.address + other.lineage.id;
                  }));
  if (std::exchange(source_.basis, basis) != basis) {
    const auto [primary, doubt] = match_primary(watch_.settings, standing_.lineage, std::move(possible));
    source_ = {basis, primary != nullptr ? primary->name : "", doubt};
  }
  if (source_.name.empty() || !watch_.store.server(source_.name).is_reachable()) return false;
  inventory_.server().primary = source_.name;
  return true;
}

// Of a cluster's writable nodes, the first in the configuration leads.
bool Poller::find_leading_node() {
  for (const ServerConfig& other : watch_.config->servers) {
    if (other.name == watch_.settings.name) break;
    if (other.endpoint.scheme != watch_.settings.endpoint.scheme) continue;
    const ServerState known = watch_.store.server(other.name);
    if (!known.is_reachable() || known.role == ServerRole::ReadOnly ||
        leadership_name(other) != leadership_name(watch_.settings))
      continue;
    if (known.role == ServerRole::Unknown) return true;
    if (!standing_.lineage.follows({.id = known.node_id, .cluster = known.cluster})) continue;
    inventory_.server().primary = other.name;
    return true;
  }
  return false;
}

void Poller::follow_succession(bool read_only, Instant started_at) {
  ServerState& state = inventory_.server();
  std::optional<ServerState> source;
  if (read_only && !state.primary.empty()) source = watch_.store.server(state.primary);
  for (const ServerState& other :
       read_only && !state.family.empty() ? watch_.store.family(state.family) : std::vector<ServerState>{}) {
    const ServerConfig* entry = watch_.config->find_server(other.name);
    if (entry != nullptr && entry->endpoint.database == watch_.settings.endpoint.database &&
        other.address != address_ && other.role != ServerRole::ReadOnly && other.is_reachable())
      source = other;
  }
  on_sighted(state, {read_only, started_at, source ? &*source : nullptr}, watch_.store.followers(address_),
             watch_.now());
}

void Poller::take_role(const Poll& poll, ServerRole role) {
  ServerState& state = inventory_.server();
  if (role != state.role || !state.is_reachable() || polls_ == 1) {
    watch_.report({.result = Result::Connected,
                   .text = fmt::format("{} {}, {} tables{}", poll.engine, poll.version, inventory_.tables().size(),
                                       standing_.passive ? "; " + *standing_.passive : "")});
  }
  // Whoever led meanwhile has left histograms that the store does not know.
  if (role != state.role) {
    for (auto& [name, table] : inventory_.tables()) on_provenance_doubted(table.state);
  }
  // Another version may load histograms that the last one refused.
  if (poll.version != state.version) {
    for (auto& [name, table] : inventory_.tables()) on_record_doubted(table.state);
  }
  state.address = address_;
  state.engine = poll.engine;
  state.version = poll.version;
  state.role = role;
  state.troubles.set(Trouble::CountersUnavailable, poll.counters_problem);
  state.troubles.set(Trouble::HiddenStatistics, poll.hidden_statistics);
  state.troubles.clear(Trouble::Unreachable);
  state.failing_since = kNever;
  failures_ = 0;
}

void Poller::discount_own_writes() {
  if (counts_server_writes_) inventory_.server().server_writes += session_.server().counters->take_own_writes();
}

void Poller::fail(const Error& error) {
  session_.disconnect();
  if (watch_.stop.requested()) return;
  ServerState& state = inventory_.server();
  if (state.failing_since == kNever) state.failing_since = watch_.now();
  state.troubles.set(Trouble::Unreachable, error.what());
  const Duration interval = watch_.config->poll_interval;
  next_connect_ = watch_.now() + back_off(++failures_, interval / 2, kLongestReconnectPolls * interval,
                                          watch_.jitter_for(std::to_string(polls_)));
  watch_.report_failure(Activity::Poll, error);
}

}  // namespace histkeeper
