#include "collectors/mariadb/setup.h"

#include <fmt/format.h>

#include "collectors/mariadb/index_statistics.h"

namespace histkeeper {

void MariaDbSetup::add_engine_rights(const Duties& duties, Readiness& readiness) {
  std::vector<Right>& rights = readiness.rights;
  const std::string to = " TO " + account() + ";";
  const auto runs = [&](const std::string& statement) {
    return connection().try_query(statement, {ServerError::Kind::Denied}).has_value();
  };
  rights.push_back({"notice counter restarts", may_run("SELECT * FROM mysql.innodb_table_stats"),
                    "GRANT SELECT ON mysql.innodb_table_stats" + to});
  rights.push_back({"recognize a replica", runs("SHOW ALL SLAVES STATUS"), "GRANT SLAVE MONITOR ON *.*" + to});
  rights.push_back({"read histograms", may_run("SELECT * FROM mysql.column_stats"),
                    "GRANT SELECT ON mysql.column_stats" + to, true});
  add_sight_rights({"mysql.table_stats", "mysql.index_stats"}, readiness);
  if (!duties.corrected.empty()) add_index_rights(missing_index_stats_grants(connection()), readiness);
  if (duties.refreshed.empty() || duties.read_only) return;
  rights.push_back(
      {"have the optimizer use histograms",
       connection()
           .query_row(
               "SELECT @@global.use_stat_tables <> 'NEVER' AND @@global.optimizer_use_condition_selectivity >= 4")
           .flag(0),
       "SET GLOBAL use_stat_tables = PREFERABLY_FOR_QUERIES, optimizer_use_condition_selectivity = 4;", false, true});
  rights.push_back({"load histograms", may_run("REPLACE INTO mysql.column_stats () VALUES ()"),
                    "GRANT INSERT, DELETE ON mysql.column_stats" + to, false, true});
  rights.push_back({"keep the optimizer's row counts current",
                    may_run("UPDATE mysql.table_stats SET cardinality = cardinality") &&
                        may_run("REPLACE INTO mysql.table_stats () VALUES ()"),
                    "GRANT SELECT, INSERT, UPDATE, DELETE ON mysql.table_stats" + to});
  rights.push_back(
      {"make the optimizer reread histograms",
       runs("FLUSH LOCAL TABLES " + connection().qualified({connection().options().stats_schema, "no such table"})),
       "GRANT RELOAD ON *.*" + to, false, true});
  rights.push_back(analyze_right("run ANALYZE where sampling is not possible", duties, "analyze_columns"));
  if (routines().has("recount")) {
    rights.push_back(definer_right(duties, [&](const TableName& table) {
      return fmt::format("CALL histkeeper_admin.recount({}, 'no such table')", connection().literal(table.schema));
    }));
  }
  if (!duties.unreplicated) return;
  Right unlogged{"keep histograms out of the binary log", true, setup_sql(duties)};
  try {
    binary_log().without_logging([] {});
  } catch (const ServerError& error) {
    if (error.kind() != ServerError::Kind::Denied) throw;
    unlogged.granted = false;
  }
  rights.push_back(unlogged);
}

}  // namespace histkeeper
