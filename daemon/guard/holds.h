// What the guard does to columns and indexes.

#pragma once

#include "daemon/guard/experiment.h"
#include "keeper/session/server_session.h"

namespace histkeeper {

// Takes those of the installs that can be withdrawn away from refreshes, and returns them. It changes only the store.
Installs hold_suspects(ServerSession& session, const Installs& installs);

// Whether someone else's ANALYZE, such as autovacuum's, has since replaced each of the installs.
bool are_replaced(const Watch& watch, Inventory& inventory, const Installs& installs);

// Gives the optimizer what the experiment asks for. It can be called again after any failure, which it throws.
// An urgent withdrawal may stall other clients; by a flush, only if `may_wait` is set.
void place_suspects(ServerSession& session, const Experiment& experiment, const std::string& statement, bool may_wait);

// SQL with which an administrator can do what `place_suspects` could not.
std::string unblocking_sql(ServerSession& session, const Experiment& experiment);

// Lets a column that was held back be refreshed again, if it has waited long enough and its data has moved.
void release_if_due(const Watch& watch, Tracked& table, ColumnState column);
// For when no experiment runs: lets go of those whose table was hidden or excluded when theirs ended.
void release_indexes(const Watch& watch);

}  // namespace histkeeper
