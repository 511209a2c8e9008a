// What the guard knows of the changes after which a statement has become slow, and what it may do about each.
#pragma once

#include "keeper/session/server_session.h"

namespace histkeeper {

// Fills in each install's version, time and shift, from the store.
void describe_changes(ServerSession& session, Installs& installs);
// Whether a described install has brought back much the same as the `culprit` was, and not what it has replaced.
bool resembles(ServerSession& session, const Install& install, const Install& culprit);

// Whether the policies and the server leave any chance to withdraw one of them. It asks the server nothing.
bool may_withdraw_any(ServerSession& session, const Installs& installs);

struct Suspect {
  Install install;
  Obstacle obstacle;           // why it cannot be withdrawn
  bool may_reanalyze = false;  // another ANALYZE could mend what a withdrawal cannot
  // Of an index or a row count: the cells that a withdrawal stores, and those that it replaces.
  Figures earlier;
  Figures present;
};
// Inspects their tables. It leaves out the changes that are no longer in force, and gives nothing while a table is
// busy.
std::optional<std::vector<Suspect>> examine_suspects(ServerSession& session, const Installs& installs);

// Puts the least likely culprits first, and returns how many of them are unlikely.
size_t sort_by_likelihood(ServerSession& session, const StatementNames& names, std::vector<Suspect>& suspects);

}  // namespace histkeeper
