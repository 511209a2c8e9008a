#include "keeper/plan/succession.h"

#include <fmt/format.h>

#include "base/text.h"

namespace histkeeper {
namespace {

void follow_own_role(ServerState::Succession& own, const Sighting& sighting, Instant now) {
  if (sighting.source != nullptr) {
    own = {sighting.source->address, sighting.source->started_at, kNever, own.seen_promotion};
  } else if (!sighting.is_read_only && !own.source_address.empty() && own.promoted_at == kNever) {
    own.promoted_at = now;
  }
}

}  // namespace

void on_sighted(ServerState& server, const Sighting& sighting, std::span<const ServerState> followers, Instant now) {
  ServerState::Succession& own = server.succession;
  follow_own_role(own, sighting, now);
  if (sighting.source != nullptr) return;
  for (const ServerState& other : followers) {
    const ServerState::Succession& theirs = other.succession;
    // The server that had replaced this one has become its replica again.
    if (theirs.promoted_at == kNever && own.replaced_by == other.name) own.replaced_by.clear();
    if (theirs.promoted_at <= own.seen_promotion) continue;
    own.seen_promotion = theirs.promoted_at;
    // A primary that has gone on undisturbed has not failed over. It has only lost a replica, as to a test system.
    if (!server.is_reachable() || sighting.is_read_only || server.role == ServerRole::ReadOnly ||
        sighting.started_at != theirs.source_started_at)
      own.replaced_by = other.name;
  }
}

void on_resumed(ServerState& server) {
  // A crash may well have led to a failover, which then still stands.
  if (!server.troubles.set(Trouble::Crashed, std::nullopt)) server.succession.replaced_by.clear();
}

Obstacle halt_of(const ServerState& server) {
  const std::string resume = fmt::format("`histkeeper resume --server {}`", shell_word(server.name));
  if (const Obstacle crash = server.troubles.detail(Trouble::Crashed))
    return fmt::format("{} histkeeper changes nothing on this server until you run {}", *crash, resume);
  if (server.succession.replaced_by.empty()) return std::nullopt;
  return fmt::format(
      "{0} has taken over from this server, so histkeeper writes nothing here. Make this server a replica of {0}, or "
      "run {1} if it is meant to be a primary",
      server.succession.replaced_by, resume);
}

}  // namespace histkeeper
