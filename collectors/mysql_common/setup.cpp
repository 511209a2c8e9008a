#include "collectors/mysql_common/setup.h"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "collectors/mysql_common/change_capture.h"
#include "collectors/mysql_common/definitions.h"
#include "sql/files.h"

namespace histkeeper {
namespace {

// FROM and WHERE for the accounts that can dump every schema, but not once one has views. They can read every value
// already, so SHOW VIEW gives them none.
std::string dumpers_without_show_view(const Connection& connection) {
  return fmt::format(
      "FROM mysql.user u WHERE select_priv = 'Y' AND show_view_priv = 'N' AND user NOT LIKE 'mysql.%'\n"
      "  AND NOT EXISTS (SELECT 1 FROM mysql.db d WHERE d.user = u.user AND d.host = u.host AND {} LIKE d.db AND "
      "d.show_view_priv = 'Y')",
      connection.literal(connection.options().stats_schema));
}

std::string admit_dumpers_sql(MySqlConnection& connection) {
  return fmt::format(
      "-- Accounts that read every schema need SHOW VIEW to go on dumping them all.\n"
      "SET group_concat_max_len = 1000000;\n"
      "SELECT COALESCE(CONCAT({}, GROUP_CONCAT({})), 'DO 0')\nINTO @histkeeper_statement {};\n"
      "PREPARE histkeeper_grant FROM @histkeeper_statement;\nEXECUTE histkeeper_grant;",
      connection.literal("GRANT SHOW VIEW" + connection.on_schema(connection.options().stats_schema) + " TO "),
      connection.flavor().grantee, dumpers_without_show_view(connection));
}

}  // namespace

std::string CommonSetup::setup_sql(const Duties& duties) {
  const std::string routines = duties.refreshed.empty() ? " ON PROCEDURE histkeeper_admin.log_statements"
                                                        : connection_.on_schema("histkeeper_admin");
  return std::string(trim(replace_all(setup_script(), "-- The grants go here.",
                                      fmt::format("GRANT EXECUTE{} TO {};{}", routines, account(),
                                                  duties.publish ? "\n" + admit_dumpers_sql(connection_) : ""))));
}

void CommonSetup::add_index_rights(const std::string& missing_grants, Readiness& readiness) {
  if (missing_grants.empty()) {
    readiness.rights.push_back({"correct the statistics of indexes", true});
    return;
  }
  add_optional_rights("this account may not correct the statistics of indexes, so wrong ones are only reported",
                      missing_grants, readiness);
}

void CommonSetup::add_sight_rights(const Strings& sources, Readiness& readiness) {
  Strings grants;
  for (const std::string& source : sources) {
    if (!may_run("SELECT * FROM " + source))
      grants.push_back(fmt::format("GRANT SELECT ON {} TO {};", source, account()));
  }
  add_optional_rights(
      "this account cannot see when the server or a job changes index statistics and row counts, so the guard may miss "
      "a plan that such a change flips",
      join(grants, " "), readiness);
}

void CommonSetup::add_optional_rights(const std::string& text, const std::string& missing_grants,
                                      Readiness& readiness) {
  if (missing_grants.empty()) return;
  // Partial revokes keep an administrator out of the mysql schema, and the printed SQL must not fail for one.
  if (connection_.flavor().has_partial_revokes &&
      !connection_.query("SHOW VARIABLES WHERE variable_name = 'partial_revokes' AND value = 'ON'").empty()) {
    readiness.risks.push_back({text + "; if the server allows it, run: " + missing_grants});
  } else {
    readiness.risks.push_back({text, replace_all(missing_grants, "; GRANT ", ";\nGRANT "), true});
  }
}

Right CommonSetup::analyze_right(std::string purpose, const Duties& duties, const std::string& routine) {
  const auto may_insert = [&](const TableName& table) {
    return may_run("INSERT INTO " + connection_.qualified(table) + " () VALUES ()");
  };
  return {std::move(purpose),
          routines_.has(routine) || std::all_of(duties.refreshed.begin(), duties.refreshed.end(), may_insert),
          setup_sql(duties)};
}

Right CommonSetup::definer_right(const Duties& duties,
                                 const std::function<std::string(const TableName&)>& harmless_call) {
  for (const TableName& table : duties.refreshed) {
    try {
      connection_.query(harmless_call(table));
    } catch (const ServerError& error) {
      if (error.ends_connection()) throw;
      if (error.kind() == ServerError::Kind::Denied || error.kind() == ServerError::Kind::Statement)
        return {fmt::format("analyze {} through histkeeper_admin, whose definer needs SELECT and INSERT on it: {}",
                            table.text(), error.what()),
                false, setup_sql(duties)};
    }
  }
  return {"analyze each table through histkeeper_admin", true};
}

void CommonSetup::add_capture_findings(const Duties& duties, Readiness& readiness) {
  const bool loads_rows = connection_.flavor().has_statistics_tables;
  const bool writes = duties.publish || (loads_rows && duties.replicated);
  const LoggedWork logged{.histogram_statements = !loads_rows && duties.replicated,
                          .views = duties.publish,
                          .writes_as_statements = writes && binary_log_.format() == BinaryLog::Format::Statements};
  if (const auto risk = change_capture_risk({binary_log_.reader_accounts(), binary_log_.registered_replicas()}, logged))
    readiness.risks.push_back(*risk);
}

void CommonSetup::add_replication_findings(const Duties& duties, Readiness& readiness) {
  const bool loads_rows = connection_.flavor().has_statistics_tables && !duties.refreshed.empty();
  if (const Obstacle why = duties.publish && !binary_log_.obstacle() ? publisher_.obstacle() : std::nullopt)
    readiness.rights.push_back({"publish: " + *why, false});
  if (!binary_log_.is_on()) return;
  add_capture_findings(duties, readiness);
  if (!duties.publish && !loads_rows) return;
  if (const Obstacle obstacle = loads_rows ? binary_log_.obstacle() : publisher_.obstacle()) {
    readiness.rights.push_back({"write without endangering replicas: " + *obstacle, false,
                                routines_.has("log_statements") ? "" : setup_sql(duties)});
    return;
  }
  const BinaryLog::Format format = binary_log_.format();
  if (format == BinaryLog::Format::UnwantedRows) {
    readiness.risks.push_back(
        {"writes are logged as row events, which stop a replica that lacks the old row; this account may not log "
         "statements",
         routines_.has("log_statements") ? "" : setup_sql(duties)});
  }
  if (!binary_log_.has_readers()) return;
  if (const size_t readers = binary_log_.reader_accounts().size(); readers > duties.listed_replicas)
    readiness.risks.push_back(
        {fmt::format("{} replica(s) or other readers of the binary log are connected but not listed; {}",
                     readers - duties.listed_replicas,
                     connection_.flavor().has_statistics_tables
                         ? "a replica uses new histograms only if it is listed"
                         : "one with read_only on drops every histogram, and only a listed one is reported")});
  if (format == BinaryLog::Format::Rows) {
    readiness.risks.push_back(
        {"writes are logged as row events, so every replica must be a full copy, the stats schema included"});
  } else if (format == BinaryLog::Format::Statements &&
             connection_.query_row("SELECT @@global.binlog_format").text(0) == "ROW") {
    readiness.risks.push_back(
        {"writes are logged as statements; set `row_events: true` if a replica has REQUIRE_ROW_FORMAT, or a "
         "change-capture tool takes only rows"});
  }
  if (duties.publish) {
    readiness.risks.push_back(
        {fmt::format("the schema {} replicates; a replica that is seeded from another replica needs a copy of it, or a "
                     "filter against it",
                     connection_.options().stats_schema)});
  }
  if (routines_.has("log_statements"))
    readiness.risks.push_back(
        {"the routines in histkeeper_admin do not replicate; run `check` on each replica that may be promoted"});
}

void CommonSetup::add_backup_findings(const Duties& duties, Readiness& readiness) {
  if (!duties.publish) return;
  const auto accounts = connection_.try_query(
      "SELECT CONCAT(user, '@', host) " + dumpers_without_show_view(connection_), {ServerError::Kind::Denied});
  if (accounts && !accounts->empty()) {
    readiness.rights.push_back(
        {"let these dump all schemas: " + join(*accounts, ", ", [](const Row& row) { return row.text(0); }), false,
         setup_sql(duties)});
  } else if (!accounts && !routines_.has("log_statements")) {
    readiness.risks.push_back(
        {"a dump of all schemas by an account without SHOW VIEW fails on the stats schema's views", setup_sql(duties)});
  }
}

void CommonSetup::add_fixed_tables(const Duties& duties, Readiness& readiness) {
  const std::set<TableName> refreshed(duties.refreshed.begin(), duties.refreshed.end());
  std::set<std::string> schemas;
  for (const TableName& table : refreshed) schemas.insert(table.schema);
  std::map<std::string, Strings> by_setting;
  for (const std::string& schema : schemas) {
    for (const Row& row : connection_.query(
             fmt::format("SELECT table_name, {} FROM information_schema.tables WHERE table_schema = {} ORDER BY 1",
                         kFixingSetting, connection_.literal(schema)))) {
      const TableName table{schema, row.text(0)};
      if (row.cells[1] && refreshed.contains(table)) by_setting[row.text(1)].push_back(table.text());
    }
  }
  for (const auto& [setting, tables] : by_setting) {
    readiness.risks.push_back(
        {fmt::format("{} fixes the row counts and index statistics of these tables, so histkeeper leaves those alone, "
                     "however stale: {}",
                     setting, join(tables, ", "))});
  }
}

// A table that the account may not read is hidden from it too, so nothing else would tell of one.
void CommonSetup::add_later_tables(const Duties& duties, const Strings& readable_schemas, Readiness& readiness) {
  const auto may_read_all_of = [&](const std::string& schema) {
    return may_run("SELECT * FROM " + connection_.qualified({schema, "any table"}));
  };
  for (const std::string& schema : duties.later_tables ? readable_schemas : Strings{}) {
    if (may_read_all_of(schema)) continue;
    readiness.risks.push_back(
        {.text = fmt::format("tables that are created later in {} will be hidden from this account", schema),
         .remedy = fmt::format("GRANT SELECT{} TO {};", connection_.on_schema(schema), account())});
  }
  // The grant would open the table of accounts too, so it is left to the administrator.
  if (duties.later_schemas && connection_.options().schemas.empty() && !readable_schemas.empty() &&
      !may_read_all_of("any schema")) {
    readiness.risks.push_back(
        {.text = "schemas that are created later will be hidden from this account, unless a grant on a pattern such as "
                 "`tenant\\_%`.* or on *.* covers them; or name today's under `databases`",
         .lacks_right = true});
  }
}

// A transaction that only a replica has logged is errant, and spoils a later failover.
void CommonSetup::frame_for_replica(Readiness& readiness) {
  readiness.sql_before =
      "-- This server is a replica, so these statements stay out of its binary log.\nSET sql_log_bin = 0;";
  readiness.sql_after = "SET sql_log_bin = 1;";
  if (!connection_.flavor().has_super_read_only || !connection_.query_row("SELECT @@global.super_read_only").flag(0))
    return;
  readiness.sql_before +=
      "\n-- They need super_read_only off for a moment; read_only stays on. If one of them fails, turn it on again by "
      "hand.\n"
      "SET @histkeeper_super_read_only = @@global.super_read_only;\nSET GLOBAL super_read_only = OFF;";
  readiness.sql_after.insert(0, "SET GLOBAL super_read_only = @histkeeper_super_read_only;\n");
}

Readiness CommonSetup::readiness(const Duties& duties) {
  const std::string to = " TO " + account() + ";";
  Readiness readiness;
  if (const Obstacle untested = connection_.lack_of_tests()) readiness.risks.push_back({*untested});
  std::vector<Right>& rights = readiness.rights;
  rights.push_back({"notice TRUNCATE and waiting clients", sees_all_clients(connection_), "GRANT PROCESS ON *.*" + to});

  std::map<std::string, bool> readable;
  for (const std::string& schema : connection_.options().schemas)
    readable[schema] = may_run("SELECT * FROM " + connection_.qualified({schema, "any table"}));
  for (const TableName& table : duties.watched) readable[table.schema] = true;
  for (const TableName& table : duties.watched)
    readable[table.schema] = readable[table.schema] && may_run("SELECT * FROM " + connection_.qualified(table));
  Strings readable_schemas;
  for (const auto& [schema, granted] : readable) {
    rights.push_back(
        {"read the tables of " + schema, granted, "GRANT SELECT" + connection_.on_schema(schema) + to, true});
    if (granted) readable_schemas.push_back(schema);
  }
  add_later_tables(duties, readable_schemas, readiness);
  if (readable.empty())
    rights.push_back(
        {"read the tables of every schema, as the URL names none", false, "GRANT SELECT ON *.*" + to, true});

  add_engine_rights(duties, readiness);
  if (duties.read_only) {
    frame_for_replica(readiness);
    if (!duties.refreshed.empty() && !analyze_right("", duties, "log_statements").granted)
      readiness.risks.push_back(
          {"after a promotion, refreshes need the current routines of histkeeper_admin", setup_sql(duties)});
    return readiness;
  }
  if (duties.publish) {
    const std::string& schema = connection_.options().stats_schema;
    const std::string table = publisher_.table("published_tables");
    rights.push_back({"keep the schema " + schema,
                      may_run("INSERT INTO " + table + " (item) VALUES ('')") &&
                          may_run("DELETE FROM " + table + " WHERE item = ''") &&
                          may_run("CREATE TABLE " + table + " (item INT PRIMARY KEY)"),
                      fmt::format("GRANT SELECT, INSERT, UPDATE, DELETE, CREATE, ALTER, DROP, INDEX, CREATE VIEW{}{}{}",
                                  connection_.flavor().logs_existing_table_if_locked ? ", LOCK TABLES" : "",
                                  connection_.on_schema(schema), to)});
  }
  add_replication_findings(duties, readiness);
  add_backup_findings(duties, readiness);
  add_fixed_tables(duties, readiness);
  return readiness;
}

std::string CommonSetup::setup_script() const { return std::string(sql_file(connection_.flavor().setup_file)); }

// Both statements can be logged, since they pass on a replica that lacks the schema or the account.
std::string CommonSetup::removal_sql() {
  const std::string routines = "DROP DATABASE IF EXISTS histkeeper_admin;\n";
  if (may_run("SELECT * FROM mysql.user")) return routines + "-- The account is an administrator, so it stays.";
  return routines + "DROP USER IF EXISTS " + account() + ";";
}

}  // namespace histkeeper
