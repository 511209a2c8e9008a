#include "collectors/mariadb/parts.h"

#include "collectors/mariadb/counters.h"
#include "collectors/mariadb/index_statistics.h"
#include "collectors/mariadb/plan_reader.h"
#include "collectors/mariadb/renewal.h"
#include "collectors/mariadb/row_counts.h"
#include "collectors/mariadb/setup.h"
#include "collectors/mariadb/statistics.h"
#include "collectors/mysql_common/prepared_workload.h"
#include "collectors/mysql_common/query_runner.h"
#include "collectors/mysql_common/role.h"
#include "collectors/mysql_common/tuning.h"

namespace histkeeper {
namespace {

bool is_mariadb_replica(MySqlConnection& connection) {
  if (const auto sources = connection.try_query("SHOW ALL SLAVES STATUS", {ServerError::Kind::Denied}))
    return !sources->empty();
  // An account that may not list the sources sees a replica only while it is running.
  return connection.query_row("SHOW GLOBAL STATUS LIKE 'Slaves_running'").integer(1) > 0;
}

// A position such as "0-17-42" names the server that first wrote it, also along a chain.
void find_mariadb_sources(MySqlConnection& connection, Lineage& lineage) {
  constexpr size_t kMasterHost = 3;
  constexpr size_t kMasterPort = 5;
  Strings ids;
  for (const std::string& position : split(connection.query_row("SELECT @@global.gtid_slave_pos").text(0), ',')) {
    if (const Strings parts = split(position, '-'); parts.size() == 3) ids.push_back(parts[1]);
  }
  lineage.sources = join(ids, " ");
  for (const Row& row : connection.try_query("SHOW ALL SLAVES STATUS", {ServerError::Kind::Denied}).value_or(Rows{}))
    lineage.source_addresses.push_back({row.text(kMasterHost), static_cast<uint16_t>(row.integer(kMasterPort))});
}

}  // namespace

void add_mariadb_parts(Server& server, Session& session, CommonPublisher& publisher, const Stop& stop) {
  server.role = std::make_unique<CommonRole>(session.connection, is_mariadb_replica, find_mariadb_sources);
  server.counters = std::make_unique<MariaDbCounters>(session);
  server.statistics = std::make_unique<MariaDbStatistics>(session, *server.catalog);
  server.row_counts = std::make_unique<MariaDbRowCounts>(session);
  server.indexes = std::make_unique<MariaDbIndexStatistics>(session, *server.catalog, *server.sampler);
  server.renew = renew_on_mariadb;
  server.workload = std::make_unique<PreparedWorkload>(session.connection, false, Blindness::Extent::Some);
  server.runner = std::make_unique<CommonQueryRunner>(session.connection, stop, mariadb_plan_format());
  server.tuning = std::make_unique<CommonTuning>(session.connection);
  server.setup = std::make_unique<MariaDbSetup>(session, publisher);
}

}  // namespace histkeeper
