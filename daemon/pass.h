#pragma once

#include "daemon/watcher.h"

namespace histkeeper {

// Does all that is due on every server, then updates the hub and the alerts. Reports come one at a time.
void run_single_pass(const std::shared_ptr<const Config>& config, Store& store, const Stop& stop, WatchOptions options);

}  // namespace histkeeper
