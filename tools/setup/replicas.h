// Finds the replicas of a server that is not yet configured.
#pragma once

#include "collectors/server.h"

namespace histkeeper {

struct FoundReplica {
  Endpoint endpoint;  // with the primary's account
  Obstacle obstacle;  // why it cannot be listed as it is
};

// Logs in to each place that the primary names, to see whether a replica of it answers. Nothing if the account may not
// see them. `own` is where the primary is, in the canonical form.
std::optional<std::vector<FoundReplica>> find_replicas(Server& primary, const ServerOptions& options,
                                                       const HostPort& own, const Stop& stop);

}  // namespace histkeeper
