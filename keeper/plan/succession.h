// Follows failovers among the configured servers, so that a former primary gets no write when it comes back writable.
// A write there would be an errant transaction, which keeps it from rejoining as a replica. Pure.
#pragma once

#include <span>

#include "store/records.h"

namespace histkeeper {

// What a poll has just shown of a server. Its state is still that from before the poll.
struct Sighting {
  bool is_read_only = false;
  Instant started_at;
  const ServerState* source = nullptr;  // the configured primary that it follows, if that is reachable
};

// `followers` replicate from the server, or did until their promotion.
void on_sighted(ServerState& server, const Sighting& sighting, std::span<const ServerState> followers, Instant now);

// A person has dismissed what `halt_of` says.
void on_resumed(ServerState& server);

// Why nothing may be changed on the server, with the way out.
Obstacle halt_of(const ServerState& server);

}  // namespace histkeeper
