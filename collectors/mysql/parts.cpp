#include "collectors/mysql/parts.h"

#include "collectors/mysql/counters.h"
#include "collectors/mysql/index_statistics.h"
#include "collectors/mysql/plan_reader.h"
#include "collectors/mysql/renewal.h"
#include "collectors/mysql/replication.h"
#include "collectors/mysql/row_counts.h"
#include "collectors/mysql/setup.h"
#include "collectors/mysql/statistics.h"
#include "collectors/mysql/tuning.h"
#include "collectors/mysql/workload.h"
#include "collectors/mysql_common/query_runner.h"
#include "collectors/mysql_common/role.h"

namespace histkeeper {

void add_mysql_parts(Server& server, MySqlSession& session, CommonPublisher& publisher, const Stop& stop) {
  server.role = std::make_unique<CommonRole>(session.connection, is_mysql_replica, find_mysql_sources);
  server.counters = std::make_unique<MySqlCounters>(session);
  server.statistics = std::make_unique<MySqlStatistics>(session, *server.catalog);
  server.row_counts = std::make_unique<MySqlRowCounts>(session);
  server.indexes = std::make_unique<MySqlIndexStatistics>(session, *server.catalog, *server.sampler);
  server.renew = renew_on_mysql;
  server.workload = mysql_workload(session.connection);
  server.runner = std::make_unique<CommonQueryRunner>(session.connection, stop, mysql_plan_format());
  server.tuning = std::make_unique<MySqlTuning>(session.connection);
  server.setup = std::make_unique<MySqlSetup>(session, publisher);
}

}  // namespace histkeeper
