#pragma once

#include "collectors/server.h"
#include "config/config.h"

namespace histkeeper {

// For a configured server, or the hub.
ServerOptions server_options(const ServerConfig& server, const Config& config);

}  // namespace histkeeper
