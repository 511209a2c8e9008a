// The engines that this build has.
#pragma once

#include "collectors/server.h"

namespace histkeeper {

// The endpoint has to come from `parse_server_url`.
const Engine& engine_of(const Endpoint& endpoint);

// Throws UsageError, which never repeats the URL.
Endpoint parse_server_url(const std::string& url);

std::unique_ptr<Server> connect_server(const ServerOptions& options, const Stop& stop);

}  // namespace histkeeper
