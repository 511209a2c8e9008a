#pragma once

#include "config/config.h"
#include "report/status.h"
#include "store/records.h"
#include "store/store.h"

namespace histkeeper {

// What is wrong now with the configured servers. Pure. Alerts carry no column values.
std::vector<Alert> alert_conditions(const Config& config, const std::vector<ServerState>& servers,
                                    const std::vector<TableState>& troubled, Instant now);
// A table may have several. Those whose rollback is blocked come first, and then the newest.
std::vector<Alert> regression_alerts(Store& store, const std::string& server, Instant now);
// Adds what is wrong at once, while its alert still waits or cannot be stored.
void add_unalerted(std::vector<Alert>& alerts, const std::vector<ServerReport>& fleet, Store& store);

}  // namespace histkeeper
