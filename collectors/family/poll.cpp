// Polling a MySQL or MariaDB server. The catalog is read again only after the server has counted some DDL.
#include <fmt/format.h>

#include <algorithm>

#include "collectors/family/server.h"

namespace histkeeper {
namespace {

const Strings& ddl_counters() {
  static const Strings kNames = {"Com_create_table", "Com_drop_table", "Com_alter_table",  "Com_rename_table",
                                 "Com_truncate",     "Com_drop_db",    "Com_create_index", "Com_drop_index",
                                 "Com_optimize",     "Com_grant",      "Com_revoke"};
  return kNames;
}

}  // namespace

std::string FamilyServer::in_scope(std::string_view column) const {
  const ServerOptions& options = connection_->options();
  if (!options.schemas.empty()) return fmt::format("{} IN ({})", column, connection_->literals(options.schemas));
  return fmt::format(
      "{} NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema', 'mysql_innodb_cluster_metadata', {})",
      column, connection_->literal(options.stats_schema));
}

FamilyServer::Status FamilyServer::read_status() {
  Strings names = {"Uptime", "Threads_running", "Com_analyze", "Handler_write", "Handler_update", "Handler_delete"};
  names.insert(names.end(), ddl_counters().begin(), ddl_counters().end());
  Status status;
  for (const std::string& name : names) status[name] = 0;
  for (const Row& row :
       connection_->query("SHOW GLOBAL STATUS WHERE Variable_name IN (" + connection_->literals(names) + ")")) {
    status[row.text(0)] = row.integer(1);
  }
  return status;
}

const TableName* FamilyServer::table_of(std::string_view innodb_name) const {
  const auto found = innodb_names_.find(innodb_name.substr(0, innodb_name.find('#')));
  return found == innodb_names_.end() ? nullptr : &found->second;
}

Reading* FamilyServer::find_reading(Poll& poll, const TableName& name) {
  const auto found =
      std::lower_bound(poll.tables.begin(), poll.tables.end(), name,
                       [](const Reading& reading, const TableName& wanted) { return reading.name < wanted; });
  return found != poll.tables.end() && found->name == name ? &*found : nullptr;
}

FamilyServer::Catalog FamilyServer::read_catalog() {
  Catalog catalog;
  innodb_names_.clear();
  const auto encoded = [](std::string_view column) {
    return fmt::format("CAST(CONVERT({} USING filename) AS BINARY)", column);
  };
  for (const Row& row : connection_->query(
           fmt::format("SELECT table_schema, table_name, engine, create_time, {}, {} FROM information_schema.tables"
                       " WHERE table_type IN ('BASE TABLE', 'SYSTEM VERSIONED') AND {}",
                       encoded("table_schema"), encoded("table_name"), in_scope("table_schema")))) {
    const TableName name{row.text(0), row.text(1)};
    catalog[name] = {.innodb = row.text(2) == "InnoDB", .definition_mark = row.text(3)};
    innodb_names_[row.text(4) + "/" + row.text(5)] = name;
    innodb_names_.try_emplace(name.schema + "/" + name.table, name);
  }
  const auto innodb_tables =
      connection_->try_query(innodb_tables_query(), {ServerError::Kind::Denied, ServerError::Kind::Missing});
  std::map<TableName, Strings> ids;
  for (const Row& row : innodb_tables.value_or(Rows{})) {
    const TableName* name = table_of(row.text(0));
    if (name == nullptr) continue;
    if (!ids.contains(*name)) catalog.at(*name).definition_mark += " " + row.text(2);
    ids[*name].push_back(row.text(1));
  }
  for (auto& [name, parts] : ids) {
    std::sort(parts.begin(), parts.end());
    catalog.at(name).identity = parts.size() == 1 ? parts[0] : digest(join(parts, " "));
  }
  return catalog;
}

int64_t FamilyServer::foreign_analyzes(const Status& status) const { return status.at("Com_analyze") - own_analyzes_; }

Poll FamilyServer::poll() {
  const Status status = read_status();
  admin_routines_.clear();
  Poll poll{.engine = connection_->is_mariadb() ? "MariaDB" : "MySQL",
            .version = connection_->version(),
            .read_only = read_only_reason(),
            .started_at = system_now() - std::chrono::seconds(status.at("Uptime")),
            .active_statements = static_cast<int>(status.at("Threads_running")) - 1};
  poll.foreign_analyze = std::exchange(seen_analyzes_, foreign_analyzes(status)) != foreign_analyzes(status);

  const std::string ddl =
      join(ddl_counters(), " ", [&](const std::string& name) { return std::to_string(status.at(name)); });
  const Catalog& catalog = catalog_.get(ddl, [&] { return read_catalog(); });
  const TableMarks& marks = histogram_marks_.get(ddl + " " + histograms_trigger(status), [&] {
    TableMarks read;
    const auto rows =
        connection_->try_query(histogram_marks_query(), {ServerError::Kind::Denied, ServerError::Kind::Missing});
    for (const Row& row : rows.value_or(Rows{})) read[{row.text(0), row.text(1)}] = row.text(2);
    return read;
  });
  poll.tables.reserve(catalog.size());
  for (const auto& [name, table] : catalog) {
    const auto mark = marks.find(name);
    poll.tables.push_back({.name = name,
                           .identity = table.identity,
                           .catalog_mark = table.definition_mark + " " + (mark == marks.end() ? "" : mark->second)});
  }
  read_counters(catalog, status, poll);
  return poll;
}

std::string FamilyServer::read_only_reason() {
  if (connection_->query_row("SELECT @@read_only NOT IN ('0', 'OFF') OR @@innodb_read_only").flag(0))
    return "the server is read-only";
  if (!connection_->options().writable_replica && is_replica()) return "the server is a replica";
  return "";
}

bool FamilyServer::try_lead(const std::string& name) {
  leading_ = leading_ ||
             connection_->query_row("SELECT GET_LOCK(" + connection_->literal("histkeeper " + name) + ", 0)").flag(0);
  return leading_;
}

}  // namespace histkeeper
