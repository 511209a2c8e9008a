#pragma once

#include "collectors/server.h"
#include "config/config.h"

namespace histkeeper {

// Connects to a configured server, or to the hub. `stop` must outlive the result.
std::unique_ptr<Server> connect_configured(const ServerConfig& server, const Config& config, const Stop& stop);

}  // namespace histkeeper
