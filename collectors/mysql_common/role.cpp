#include "collectors/mysql_common/role.h"

#include <fmt/format.h>
#include <algorithm>
#include <map>

#include "collectors/mysql_common/binary_log.h"
#include "collectors/mysql_common/definitions.h"

namespace histkeeper {

Obstacle CommonRole::read_only_reason() {
  const Row state = connection_.query_row("SELECT @@read_only NOT IN ('0', 'OFF') OR @@innodb_read_only, " +
                                          connection_.same_session_test());
  connection_.require_same_session(state.flag(1));
  if (state.flag(0)) return "the server is read-only";
  if (!connection_.options().writable_replica && is_replica_(connection_)) return "the server is a replica";
  return std::nullopt;
}

bool CommonRole::try_lead(const std::string& name) {
  if (!led_.contains(name) && has_locks_) {
    const auto taken =
        connection_.try_query("SELECT GET_LOCK(" + connection_.literal("histkeeper " + name) + ", 0)",
                              {ServerError::Kind::Statement, ServerError::Kind::Denied, ServerError::Kind::Missing});
    has_locks_ = taken.has_value();
    if (taken && taken->at(0).flag(0)) led_.insert(name);
  }
  if (has_locks_) return led_.contains(name);
  // Where named locks are forbidden, the oldest of this account's connections that carry the name leads.
  return connection_
      .query_row(
          fmt::format("SELECT COALESCE(MIN(processlist_id), CONNECTION_ID()) = CONNECTION_ID() FROM "
                      "performance_schema.session_account_connect_attrs WHERE attr_name = '{}' AND attr_value = {}",
                      kLeadAttribute, connection_.literal(name)))
      .flag(0);
}

Lineage CommonRole::lineage(bool read_only) {
  std::map<std::string, std::string> values;
  for (const Row& row : connection_.query("SHOW GLOBAL VARIABLES WHERE Variable_name IN ('server_id', 'server_uuid', "
                                          "'read_only', 'wsrep_on', 'group_replication_group_name')"))
    values[row.text(0)] = row.text(1);
  Lineage lineage{.id = values[std::string(connection_.flavor().identity_variable)],
                  .cluster = values["group_replication_group_name"]};
  if (values["wsrep_on"] == "ON")
    lineage.cluster = connection_.query_row("SHOW GLOBAL STATUS LIKE 'wsrep_cluster_state_uuid'").text(1);
  if (!read_only) return lineage;
  find_sources_(connection_, lineage);
  if (!connection_.flavor().has_statistics_tables && values["read_only"] == "ON")
    lineage.drops_histograms =
        "MySQL drops every histogram that a read-only server is sent. Keep the queries that need histograms on the "
        "primary. Do not turn read_only off for this, because proxies and failover managers would take the server "
        "for a primary";
  return lineage;
}

// A replica registers its port, but its host only where report_host is set. The process list has the host alone.
std::optional<std::vector<HostPort>> CommonRole::connected_replicas() {
  if (!connection_.query_row("SELECT @@log_bin").flag(0)) return std::vector<HostPort>{};
  std::set<std::string> hosts;
  for (const Row& row :
       connection_.query("SELECT host FROM information_schema.processlist WHERE command LIKE 'Binlog Dump%'"))
    hosts.insert(row.text(0).substr(0, row.text(0).rfind(':')));
  std::vector<HostPort> replicas;
  const auto registered = registered_replica_rows(connection_);
  if (!registered) {
    if (!sees_all_clients(connection_)) return std::nullopt;
    for (const std::string& host : hosts) replicas.push_back({host});
    return replicas;
  }
  for (const Row& row : *registered) {
    for (const std::string& host : row.text(1).empty() ? hosts : std::set{row.text(1)}) {
      const HostPort replica{host, static_cast<uint16_t>(row.integer(2))};
      if (std::ranges::count(replicas, replica) == 0) replicas.push_back(replica);
    }
    if (hosts.empty() && row.text(1).empty()) return std::nullopt;
  }
  return replicas;
}

// The server tells its start to the second. Two starts differ only if the first server has lived into the next second.
std::string CommonRole::incarnation() {
  if (!incarnation_.empty()) return incarnation_;
  const Duration started = connection_.started_at().time_since_epoch();
  if (connection_.query_row("SELECT UNIX_TIMESTAMP()").number(0) <= to_seconds(started))
    connection_.pause(std::chrono::seconds(1));
  incarnation_ = std::to_string(started.count());
  return incarnation_;
}

}  // namespace histkeeper
