#pragma once

#include "tools/session/manual_session.h"

namespace histkeeper {

// Runs the step again for as long as it gives way to other clients, up to some seconds.
void patiently(const Watch& watch, const std::function<void()>& step);

// Likewise for a step that runs a person's query. Returns why the server has refused that, and throws other errors.
Obstacle refusal_by_server(const Watch& watch, const std::function<void()>& step);

}  // namespace histkeeper
