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

// When a backend crashes, the postmaster lives on, and its recovery resets the statistics.
std::string PostgresRole::incarnation() {
  if (incarnation_.empty()) {
    incarnation_ =
        connection_.query_row("SELECT concat(pg_postmaster_start_time(), ' ', pg_stat_get_bgwriter_stat_reset_time())")
            .text(0);
  }
  return incarnation_;
}

Lineage PostgresRole::lineage(bool /*read_only*/) {
  using Kind = ServerError::Kind;
  const auto system = connection_.try_query("SELECT system_identifier FROM pg_control_system()",
                                            {Kind::Denied, Kind::Missing, Kind::Statement});
  return {.family = system ? system->at(0).text(0) : ""};
}

// A sender that has a database serves a logical subscriber.
std::optional<std::vector<HostPort>> PostgresRole::connected_replicas() {
  std::vector<HostPort> replicas;
  for (const Row& row : connection_.query("SELECT coalesce(r.client_hostname, host(r.client_addr), 'localhost'), "
                                          "r.state FROM pg_stat_replication r JOIN "
                                          "pg_stat_activity a USING (pid) WHERE a.datid IS NULL ORDER BY 1")) {
    if (!row.cells[1]) return std::nullopt;
    if (row.text(1) != "backup") replicas.push_back({row.text(0)});
  }
  return replicas;
}

}  // namespace histkeeper
