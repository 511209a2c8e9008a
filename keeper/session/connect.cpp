#include "keeper/session/connect.h"

#include <algorithm>

namespace histkeeper {

ServerOptions server_options(const ServerConfig& server, const Config& config) {
  return {.endpoint = server.endpoint,
          .schemas = server.schemas,
          .stats_schema = server.stats_schema,
          .writable_replica = server.writable_replica,
          .session_pooler = server.session_pooler,
          .row_events = server.row_events,
          .query_timeout = server.query_timeout,
          .analyze_timeout = server.analyze_timeout,
          .idle_timeout = std::max<Duration>(std::chrono::minutes(2), 6 * config.poll_interval)};
}

}  // namespace histkeeper
