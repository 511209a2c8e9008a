#pragma once

#include "keeper/session/server_session.h"

namespace histkeeper {

// Takes back what a trial has in place in one table, which the configuration may have left out since. The outcome goes
// into the table's state.
std::optional<ServerError> undo_trial_in(ServerSession& session, const TableState& stored, const Stop& stop);

// Takes back what killed trials have left on the server. A failure is the table's, and is tried again later; only one
// that ends the connection is thrown.
void undo_killed_trials(ServerSession& session);

}  // namespace histkeeper
