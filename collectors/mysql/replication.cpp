#include "collectors/mysql/replication.h"

#include <algorithm>

namespace histkeeper {

bool is_mysql_replica(MySqlConnection& connection) {
  const auto channels = connection.try_query(kReplicaChannels, {ServerError::Kind::Denied});
  if (channels) return !channels->empty();
  // Without that right, a running replica still shows by its threads.
  return !connection
              .query(
                  "SELECT 1 FROM information_schema.processlist WHERE user = 'system user' AND state LIKE '%source%'")
              .empty();
}

bool may_be_unseen_replica(MySqlConnection& connection) {
  if (connection.may_run(kReplicaChannels)) return false;
  Lineage lineage;
  find_mysql_sources(connection, lineage);
  return !lineage.sources.empty() && lineage.sources != connection.query_row("SELECT @@server_uuid").text(0);
}

// The transactions that it has applied name their sources, also along a chain. Without those, only the last one shows.
void find_mysql_sources(MySqlConnection& connection, Lineage& lineage) {
  std::string sources = connection.query_row("SELECT @@global.gtid_executed").text(0);
  std::ranges::replace_if(sources, [](char c) { return c == ':' || c == ',' || c == '\n'; }, ' ');
  Strings ids = split(sources, ' ');
  std::erase_if(ids, [](const std::string& part) { return std::ranges::count(part, '-') < 4; });
  for (const Row& row : connection
                            .try_query("SELECT source_uuid FROM performance_schema.replication_connection_status",
                                       {ServerError::Kind::Denied})
                            .value_or(Rows{})) {
    if (!contains(ids, row.text(0))) ids.push_back(row.text(0));
  }
  lineage.sources = join(ids, " ");
  for (const Row& row : connection
                            .try_query("SELECT host, port FROM performance_schema.replication_connection_configuration",
                                       {ServerError::Kind::Denied})
                            .value_or(Rows{}))
    lineage.source_addresses.push_back({row.text(0), static_cast<uint16_t>(row.integer(1))});
}

}  // namespace histkeeper
