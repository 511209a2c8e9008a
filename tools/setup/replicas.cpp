#include "tools/setup/replicas.h"

#include <algorithm>

#include "collectors/engines/registry.h"
#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

Obstacle replica_obstacle(const ServerOptions& options, const Lineage& primary, const Stop& stop) {
  const auto server = connect_server(options, stop);
  if (!server->role->read_only_reason()) return "the server there is no replica";
  // A replica that has applied nothing yet names no source.
  const Lineage lineage = server->role->lineage(true);
  if (!lineage.sources.empty() && !lineage.follows(primary)) return "the server there replicates from another";
  return std::nullopt;
}

}  // namespace

std::optional<std::vector<FoundReplica>> find_replicas(Server& primary, const ServerOptions& options,
                                                       const HostPort& own, const Stop& stop) {
  const auto places = primary.role->connected_replicas();
  if (!places) return std::nullopt;
  const Lineage lineage = primary.role->lineage(false);
  std::vector<FoundReplica> found;
  for (HostPort place : *places) {
    const bool knows_port = place.port != 0;
    // The primary's loopback is not ours.
    if (place.is_loopback() && !own.is_loopback()) place.host = own.host;
    // To Connector/C, that name means the socket.
    if (place.host == "localhost") place.host = "127.0.0.1";
    if (!knows_port) place.port = own.port;
    ServerOptions there = options;
    there.endpoint.address = place.text();
    for (const char* option : {"socket", "host", "hostaddr", "port"}) there.endpoint.options.erase(option);
    if (std::ranges::count(found, there.endpoint, &FoundReplica::endpoint) > 0) continue;
    Obstacle obstacle;
    if (const auto failure = attempt([&] { obstacle = replica_obstacle(there, lineage, stop); }))
      obstacle = failure->what();
    if (obstacle && !knows_port) obstacle = "the primary does not tell its port, and at this one " + *obstacle;
    found.push_back({there.endpoint, obstacle});
  }
  return found;
}

}  // namespace histkeeper
