#include "collectors/postgres/role.h"

#include <fmt/format.h>

namespace histkeeper {

Obstacle PostgresRole::read_only_reason() {
  return connection_
      .query_row(
          "SELECT CASE WHEN pg_is_in_recovery() THEN 'the server is a replica'"
          " WHEN current_setting('transaction_read_only')::bool THEN 'the server is read-only' END")
      .cells.at(0);
}

bool PostgresRole::try_lead(const std::string& name) {
  if (!led_.contains(name) &&
      connection_.query_row(fmt::format("SELECT pg_try_advisory_lock(x'{}'::bigint)", digest("histkeeper " + name)))
          .flag(0))
    led_.insert(name);
  return led_.contains(name);
}

}  // namespace histkeeper
