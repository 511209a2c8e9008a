#include "collectors/mysql/setup.h"

#include <fmt/format.h>
#include <set>

#include "collectors/mysql/analyze.h"
#include "collectors/mysql/index_statistics.h"
#include "collectors/mysql/replication.h"
#include "collectors/mysql_common/client_collation.h"
#include "collectors/mysql_common/definitions.h"

namespace histkeeper {
namespace {

Obstacle limit_of_undoing(const MySqlConnection& connection) {
  const MySqlTraits& traits = connection.mysql_traits();
  if (traits.loads_large_numbers) return std::nullopt;
  const std::string columns = fmt::format(
      "MySQL {} cannot load the histogram of {}a column with very large numbers, such as a BIGINT from 2^32 on",
      connection.version(),
      traits.loads_large_objects ? "" : "a TEXT or BLOB column, of a CHAR column of more than 765 bytes, or of ");
  return fmt::format(
      "{}. histkeeper uses the server's own ANALYZE there, which can make writes to the table wait. "
      "histkeeper can remove a histogram that it has added. If such a "
      "column already has a histogram, a refresh of it cannot be rolled back, `trial` and `diagnose` leave it alone, "
      "and `uninstall` rebuilds it with its earlier number of buckets",
      traits.loads_histograms ? columns : "MySQL before 8.0.31 cannot load the histogram of any column");
}

// The administrator who runs the SQL can see what this account cannot. A managed primary may refuse to set sql_log_bin,
// so only a replica is asked to.
void frame_for_possible_replica(Readiness& readiness) {
  readiness.sql_before = fmt::format(
      "-- If this server is a replica, these statements stay out of its binary log.\n"
      "SET @histkeeper_statement = IF(EXISTS ({}), 'SET sql_log_bin = @histkeeper_replica_log', 'DO 0');\n"
      "SET @histkeeper_replica_log = 0;\n"
      "PREPARE histkeeper_replica_log FROM @histkeeper_statement;\nEXECUTE histkeeper_replica_log;",
      kReplicaChannels);
  readiness.sql_after = "SET @histkeeper_replica_log = 1;\nEXECUTE histkeeper_replica_log;";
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
  if (!duties.read_only && !connection().options().writable_replica && may_be_unseen_replica(connection()))
    frame_for_possible_replica(readiness);
  const auto rows_only = connection().try_query(
      "SELECT 1 FROM performance_schema.replication_applier_configuration WHERE require_row_format = 'YES' AND "
      "channel_name NOT LIKE 'group%'",
      {ServerError::Kind::Denied, ServerError::Kind::Missing});
  if (rows_only && !rows_only->empty())
    readiness.risks.push_back({"this replica has REQUIRE_ROW_FORMAT, so its source's entry needs `row_events: true`"});
  if (depends_on_collation(connection())) {
    add_optional_rights(
        "this account may not see the collation of the application's connections, which decides whether MySQL 8 uses a "
        "text column's histogram",
        missing_performance_grants(connection(), kTablesOfCollations), readiness);
  }
  add_gate_rights(duties, readiness);
  add_sight_rights({"mysql.innodb_table_stats", "mysql.innodb_index_stats"}, readiness);
  if (!duties.corrected.empty()) add_index_rights(missing_innodb_stats_grants(connection()), readiness);
  if (duties.refreshed.empty() || duties.read_only) return;
  if (const Obstacle limit = limit_of_undoing(connection())) readiness.risks.push_back({*limit});
  rights.emplace_back(analyze_right("load histograms", duties, "change_histograms")).loads_histograms = true;
  if (routines().has("change_histograms")) {
    rights.push_back(definer_right(duties, [&](const TableName& table) {
      return fmt::format(R"(CALL histkeeper_admin.change_histograms({}, '["no such column"]', NULL, 1, FALSE))",
                         connection().literals({table.schema, table.table}));
    }));
  }
  if (!routines().has("change_histograms")) return;
  if (binary_log().is_on() && !routines().has("log_statements")) {
    readiness.risks.push_back(
        {"the routines are outdated, and a replica with replicate-do-db gets no histograms through them",
         setup_sql(duties)});
  } else if (!can_analyze_under_lock(routines())) {
    readiness.risks.push_back(
        {"the routines in histkeeper_admin are from an earlier release. They still work, but the "
         "current ones protect other clients and replicas better",
         setup_sql(duties)});
  }
}

// These rights keep other clients from waiting when a table is closed. histkeeper does its best without them.
void MySqlSetup::add_gate_rights(const Duties& duties, Readiness& readiness) {
  const bool histograms_close_tables = !connection().mysql_traits().changes_open_tables;
  // A server that histkeeper does not write to, although read_only is off, is a replica.
  if (histograms_close_tables && duties.read_only && !connection().query_row("SELECT @@global.read_only").flag(0)) {
    readiness.risks.push_back(
        {"this replica is writable, so it repeats each change of a histogram. histkeeper waits until no long query is "
         "using the table here. But if one starts in the milliseconds before the change arrives, later queries "
         "wait for its end. `replicate: false` or read_only=ON rules that out, and leaves this replica without new "
         "histograms"});
  }
  std::set<std::string> schemas;
  for (const TableName& table : histograms_close_tables ? duties.refreshed : duties.corrected)
    schemas.insert(table.schema);
  if (schemas.empty()) return;
  Strings grants;
  for (const std::string& schema : schemas) grants.push_back(missing_lock_grant(connection(), schema));
  if (histograms_close_tables) grants.push_back(missing_filler_grants(connection()));
  grants.push_back(missing_performance_grants(connection(), kTablesOfTableUsers));
  std::erase(grants, "");
  add_optional_rights(
      "this account may not lock a table or see who has it open. A long query that starts just as histkeeper changes "
      "the table's statistics can then make other queries wait for its end",
      join(grants, " "), readiness);
}

}  // namespace histkeeper
