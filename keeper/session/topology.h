// Which of the configured servers a replica follows.
#pragma once

#include "collectors/role.h"
#include "config/config.h"

namespace histkeeper {

// A configured server that is not known to be read-only.
struct PossiblePrimary {
  const ServerConfig* settings = nullptr;
  Lineage lineage;  // empty if it has never been reached
};

struct PrimaryMatch {
  const ServerConfig* primary = nullptr;
  Obstacle doubt;  // why none could be chosen, and the way out
};

// A server's id is unique only among those that replicate from each other. So where several may have the id that a
// replica names, the address that it connects to decides.
PrimaryMatch match_primary(const ServerConfig& replica, const Lineage& lineage, std::vector<PossiblePrimary> possible);

}  // namespace histkeeper
