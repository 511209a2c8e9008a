#pragma once

#include "tools/session/manual_session.h"

namespace histkeeper {

// A command that is told to stop must be given longer than this.
constexpr Duration kTrialUndoPatience = std::chrono::seconds(100);

// Takes back all that trials have in place on the server, through the session's own connection. It waits for tables
// that are in use, goes on after a request to stop, and connects anew if the connection has ended. Throws, naming the
// tables, if any is left.
void undo_trials(ManualSession& session);

}  // namespace histkeeper
