#pragma once

#include "tools/session/manual_session.h"

namespace histkeeper {

// The application's queries as the server shows them, each with a name, the costliest first: those of which it keeps a
// sample, or else those that it is seen running within a few seconds.
//
// With an id, just that statement. If no call of it is seen, its text has parameters without values. Throws UsageError
// if there is none, or if the id fits several.
std::vector<std::pair<std::string, ScriptStatement>> server_statements(ManualSession& session, const std::string& id);

}  // namespace histkeeper
