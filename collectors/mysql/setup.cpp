#include "collectors/mysql/setup.h"

#include <fmt/format.h>

#include "collectors/mysql/index_statistics.h"

namespace histkeeper {
namespace {

Obstacle limit_of_undoing(const MySqlConnection& connection) {
  const MySqlTraits& traits = connection.mysql_traits();
  if (traits.loads_large_numbers) return std::nullopt;
  const std::string columns = fmt::format(
      "MySQL {} cannot load the histogram of {}a column with very large numbers, such as a BIGINT from 2^32 on",
      connection.version(), traits.loads_large_objects ? "" : "a TEXT or BLOB column, or of ");
  return fmt::format(
      "{}. histkeeper uses the server's own ANALYZE there, and can remove a histogram that it has added. If such a "
      "column already has a histogram, a refresh of it cannot be rolled back, `trial` and `diagnose` leave it alone, "
      "and `uninstall` rebuilds it with its earlier number of buckets",
      traits.loads_histograms ? columns : "MySQL before 8.0.31 cannot load the histogram of any column");
}

}  // namespace

void MySqlSetup::add_engine_rights(const Duties& duties, Readiness& readiness) {
  std::vector<Right>& rights = readiness.rights;
  const std::string to = " TO " + account() + ";";
  for (const auto& [purpose, table] : {std::pair("read the modification counters", "table_io_waits_summary_by_table"),
                                       {"see whether the counters are on", "setup_instruments"},
                                       {"recognize a replica", "replication_connection_configuration"}}) {
    const std::string name = std::string("performance_schema.") + table;
    rights.push_back({purpose, may_run("SELECT * FROM " + name), fmt::format("GRANT SELECT ON {}{}", name, to)});
  }
  if (!connection().query_row("SELECT @@performance_schema").flag(0))
    rights.push_back({"notice counter restarts", may_run("SELECT * FROM mysql.innodb_table_stats"),
                      "GRANT SELECT ON mysql.innodb_table_stats" + to});
  if (duties.read_only && connection().query_row("SELECT @@gtid_mode").text(0) != "ON")
    rights.push_back({"find this replica's source",
                      may_run("SELECT * FROM performance_schema.replication_connection_status"),
                      "GRANT SELECT ON performance_schema.replication_connection_status" + to});
  const auto rows_only = connection().try_query(
      "SELECT 1 FROM performance_schema.replication_applier_configuration WHERE require_row_format = 'YES' AND "
      "channel_name NOT LIKE 'group%'",
      {ServerError::Kind::Denied, ServerError::Kind::Missing});
  if (rows_only && !rows_only->empty())
    readiness.risks.push_back({"this replica has REQUIRE_ROW_FORMAT, so its source's entry needs `row_events: true`"});
  Strings schemas;
  for (const TableName& table : duties.corrected) {
    if (!contains(schemas, table.schema)) schemas.push_back(table.schema);
  }
  if (!schemas.empty()) add_index_rights(missing_innodb_stats_grants(connection(), schemas), readiness);
  if (duties.refreshed.empty() || duties.read_only) return;
  if (const Obstacle limit = limit_of_undoing(connection())) readiness.risks.push_back({*limit});
  rights.emplace_back(analyze_right("load histograms", duties, "change_histograms")).loads_histograms = true;
  if (routines().has("change_histograms")) {
    rights.push_back(definer_right(duties, [&](const TableName& table) {
      return fmt::format(R"(CALL histkeeper_admin.change_histograms({}, '["no such column"]', NULL, 1, FALSE))",
                         connection().literals({table.schema, table.table}));
    }));
  }
  if (!binary_log().is_on() || !routines().has("change_histograms")) return;
  if (!routines().has("log_statements"))
    readiness.risks.push_back(
        {"the routines are outdated, and a replica with replicate-do-db gets no histograms through them",
         setup_sql(duties)});
}

}  // namespace histkeeper
