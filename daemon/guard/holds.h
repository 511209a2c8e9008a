// What the guard does to the statistics that it suspects, whatever their kind.
#pragma once

#include "daemon/guard/experiment.h"
#include "keeper/session/server_session.h"

namespace histkeeper {

// Takes those of the installs that can be withdrawn away from refreshes, and returns them. It changes only the store.
Installs hold_suspects(ServerSession& session, const Installs& installs, const std::string& statement);

// Whether someone else's ANALYZE, such as autovacuum's, has since replaced each of the installs.
bool are_replaced(ServerSession& session, const Installs& installs);

// Gives the optimizer what the experiment asks for. It can be called again after any failure, which it throws.
// An urgent withdrawal may stall other clients; by a flush, only if `may_wait` is set.
void place_suspects(ServerSession& session, const Experiment& experiment, const std::string& statement, bool may_wait);

// SQL with which an administrator can do what `place_suspects` could not.
std::string unblocking_sql(ServerSession& session, const Experiment& experiment);

// Lets refreshes and reviews have the statistics again whose holds have ended. While no experiment runs, that includes
// those which are still under test, because their table was hidden or excluded when their experiment ended.
void release_due_statistics(ServerSession& session, bool is_experimenting);

}  // namespace histkeeper
