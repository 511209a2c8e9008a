#pragma once

#include "collectors/server.h"
#include "config/config.h"

namespace histkeeper {

// The options for connecting to a configured server, or to the hub.
ServerOptions server_options(const ServerConfig& server, const Config& config);

}  // namespace histkeeper
