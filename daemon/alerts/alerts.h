// Alerts fire and resolve in the store, and their messages enter the outbox in the same transaction. So each is told
// once, across restarts.
#pragma once

#include "config/config.h"
#include "store/store.h"

namespace histkeeper {

struct AlertRound {
  bool gather = true;       // wait while more alerts keep coming, so that one message carries them all
  bool owns_store = true;   // resolve the alerts of servers that are no longer configured
  bool keep_alive = false;  // repeat the firing alerts to Alertmanager, which forgets them otherwise
};
void update_alerts(Store& store, const Config& config, Instant now, const AlertRound& round);

}  // namespace histkeeper
