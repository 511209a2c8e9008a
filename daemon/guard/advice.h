// What the guard tells a DBA to do about the changes that have slowed a statement. All need described installs.
#pragma once

#include "keeper/session/server_session.h"

namespace histkeeper {

// The changes that a report should name, the largest first.
Installs likeliest(Installs installs);

// The commands, or else the SQL, that take the changes back.
std::string undo_commands(ServerSession& session, const Installs& installs, Instant noticed_at);
// Sentences on the job or the setting that brings the changes back.
std::string advice_on_recurrence(ServerSession& session, const Installs& culprits);
// A sentence with the SQL after which every ANALYZE takes a larger sample than the one that did harm.
std::string advice_on_sample(ServerSession& session, const Installs& culprits, int sufficient_factor);

}  // namespace histkeeper
