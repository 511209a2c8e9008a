#include "daemon/connect.h"

#include <algorithm>

namespace histkeeper {

std::unique_ptr<Server> connect_configured(const ServerConfig& server, const Config& config, const Stop& stop) {
  return connect_server({.endpoint = server.endpoint,
                         .schemas = server.schemas,
                         .stats_schema = server.stats_schema,
                         .writable_replica = server.writable_replica,
                         .session_pooler = server.session_pooler,
                         .query_timeout = server.query_timeout,
                         .analyze_timeout = server.analyze_timeout,
                         .idle_timeout = std::max<Duration>(std::chrono::minutes(2), 6 * config.poll_interval)},
                        stop);
}

}  // namespace histkeeper
