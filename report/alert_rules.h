#pragma once

#include "config/config.h"
#include "store/records.h"

namespace histkeeper {

// What is wrong now with the configured servers. Pure. Alerts carry no column values.
std::vector<Alert> alert_conditions(const Config& config, const std::vector<ServerState>& servers,
                                    const std::vector<TableState>& troubled, Instant now);
// Likewise, for the regressions of the last day among a server's impacts.
std::vector<Alert> regression_alerts(const std::vector<Impact>& impacts, Instant now);

}  // namespace histkeeper
