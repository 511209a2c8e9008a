#pragma once

#include <functional>

#include "config/config.h"

namespace histkeeper {

// Runs the daemon until SIGTERM or SIGINT. `load` gives the configuration, at the start and at each SIGHUP.
// `tables` are patterns that limit the work. Throws if it cannot start.
void run_service(const std::function<Config()>& load, const Strings& tables);

}  // namespace histkeeper
