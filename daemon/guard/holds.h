// What the guard does to the statistics that it suspects, whatever their kind.
#pragma once

#include "daemon/guard/experiment.h"
#include "daemon/guard/suspects.h"
#include "keeper/session/server_session.h"

namespace histkeeper {

// Takes suspects that can be withdrawn away from refreshes. It changes only the store.
void hold_suspects(ServerSession& session, const std::vector<Suspect>& suspects, const std::string& statement);

// Those of an experiment's suspects that it had to leave in place, since the server would not have loaded them back.
Installs left_in_place(ServerSession& session, const Experiment& experiment);

// Gives the optimizer what the experiment asks for. It can be called again after any failure, which it throws.
// An urgent withdrawal may stall other clients; by a flush, only if `may_wait` is set.
void place_suspects(ServerSession& session, const Experiment& experiment, const std::string& statement, bool may_wait);

// SQL with which an administrator can do what `place_suspects` could not.
std::string unblocking_sql(ServerSession& session, const Experiment& experiment);

// Lets refreshes and reviews have the statistics again whose holds have ended. While no experiment runs, that includes
// those which are still under test, because their table was hidden or excluded when their experiment ended.
void release_due_statistics(ServerSession& session, bool is_experimenting);

}  // namespace histkeeper
