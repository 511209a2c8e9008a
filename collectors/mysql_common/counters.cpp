// Polling a MySQL or MariaDB server. The catalog is read again only after the server has counted some DDL.
#include <fmt/format.h>

#include <algorithm>

#include "collectors/mysql_common/server.h"

namespace histkeeper {
namespace {

const Strings& ddl_counters() {
  static const Strings kNames = {"Com_create_table",  "Com_drop_table", "Com_alter_table",  "Com_rename_table",
                                 "Com_truncate",      "Com_drop_db",    "Com_create_index", "Com_drop_index",
                                 "Com_optimize",      "Com_grant",      "Com_revoke",       "Com_create_procedure",
                                 "Com_drop_procedure"};
  return kNames;
}

// InnoDB writes a name's odd characters as @ and a code, and MySQL offers no way to do the same. So its names are
// matched with accented, Greek and Cyrillic letters blanked out; tables that differ only in those may hide a TRUNCATE.
std::string blank_encoded(std::string_view encoded) {
  std::string outline;
  for (size_t at = 0; at < encoded.size(); ++at) {
    const std::string_view code = encoded.substr(at + 1, 4);
    if (encoded[at] != '@') {
      outline += encoded[at];
    } else if (code.size() == 4 && code.find_first_not_of("0123456789abcdef") == std::string_view::npos) {
      outline += code < "00c0" || code >= "2500" ? "@" + std::string(code) : "?";
      at += 4;
    } else {
      outline += '?';
      at += 2;
    }
  }
  return outline;
}

std::string encode_in_outline(std::string_view name) {
  std::string encoded;
  for (const char32_t code : decode_utf8(name)) {
    const bool plain = code < 0x80 && (std::isalnum(static_cast<int>(code)) != 0 || code == '_');
    encoded += plain ? encode_utf8(code) : fmt::format("@{:04x}", static_cast<uint32_t>(code));
  }
  return blank_encoded(encoded);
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
  const std::string_view table = innodb_name.substr(0, innodb_name.find('#'));
  const auto found = connection_->is_mariadb() ? innodb_names_.find(table) : innodb_names_.find(blank_encoded(table));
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
  admin_routines_.clear();
  innodb_names_.clear();
  const auto encoded = [&](std::string_view column) {
    return connection_->is_mariadb() ? fmt::format("CAST(CONVERT({} USING filename) AS BINARY)", column) : "''";
  };
  for (const Row& row : connection_->query(
           fmt::format("SELECT table_schema, table_name, engine, create_time, {}, {} FROM information_schema.tables"
                       " WHERE table_type IN ('BASE TABLE', 'SYSTEM VERSIONED') AND {}",
                       encoded("table_schema"), encoded("table_name"), in_scope("table_schema")))) {
    const TableName name{row.text(0), row.text(1)};
    catalog[name] = {.innodb = row.text(2) == "InnoDB", .definition_mark = row.text(3)};
    innodb_names_[connection_->is_mariadb() ? row.text(4) + "/" + row.text(5)
                                            : encode_in_outline(name.schema) + "/" + encode_in_outline(name.table)] =
        name;
  }
  // On MySQL this waits for any locked table, so the last answer serves while DDL runs.
  using Kind = ServerError::Kind;
  if (connection_->is_mariadb() || !ddl_running_ || innodb_tables_.empty()) {
    if (auto rows = connection_->try_query(innodb_tables_query(), {Kind::Denied, Kind::Missing, Kind::Busy}))
      innodb_tables_ = std::move(*rows);
  }
  std::erase_if(innodb_tables_, [&](const Row& row) { return table_of(row.text(0)) == nullptr; });
  innodb_tables_.shrink_to_fit();
  std::map<TableName, Strings> ids;
  for (const Row& row : innodb_tables_) {
    const TableName* name = table_of(row.text(0));
    if (!ids.contains(*name)) catalog.at(*name).definition_mark += " " + row.text(2);
    ids[*name].push_back(row.text(1));
  }
  for (auto& [name, parts] : ids) {
    std::sort(parts.begin(), parts.end());
    catalog.at(name).identity = parts.size() == 1 ? parts[0] : digest(join(parts, " "));
  }
  return catalog;
}

// A statement is counted when it starts. So the ids of those still running are part of a trigger, which then changes
// once more when they end.
std::pair<std::string, std::string> FamilyServer::read_triggers(const Status& status) {
  std::string ddl = join(ddl_counters(), " ", [&](const std::string& name) { return std::to_string(status.at(name)); });
  std::string analyzes = std::to_string(status.at("Com_analyze") - own_analyzes_);
  if (std::exchange(settled_counters_, ddl + " " + analyzes) == ddl + " " + analyzes) return {ddl, analyzes};
  ddl_running_ = false;
  for (const Row& row : connection_->query("SELECT id, LEFT(info, 200) FROM information_schema.processlist WHERE id <> "
                                           "CONNECTION_ID() AND info IS NOT NULL ORDER BY id")) {
    const Strings words = split(replace_all(lower(row.text(1)), "\n", " "), ' ');
    const auto says = [&](const Strings& verbs) {
      return std::find_first_of(words.begin(), words.end(), verbs.begin(), verbs.end()) != words.end();
    };
    const bool analyzing = says({"analyze"});
    if (!analyzing && !says({"alter", "create", "drop", "rename", "truncate", "optimize"})) continue;
    (analyzing ? analyzes : ddl) += " " + row.text(0);
    ddl_running_ = ddl_running_ || !analyzing;
    settled_counters_.clear();
  }
  return {ddl, analyzes};
}

Poll FamilyServer::poll() {
  const Status status = read_status();
  Poll poll{.engine = connection_->is_mariadb() ? "MariaDB" : "MySQL",
            .version = connection_->version(),
            .read_only = read_only_reason(),
            .started_at = system_now() - std::chrono::seconds(status.at("Uptime")),
            .active_statements = static_cast<int>(status.at("Threads_running")) - 1};

  const auto [ddl, analyzes] = read_triggers(status);
  poll.foreign_analyze = std::exchange(seen_analyzes_, analyzes) != analyzes;
  const Catalog& catalog = catalog_.get(ddl, [&] { return read_catalog(); });
  const TableMarks& marks = histogram_marks_.get(ddl + " " + analyzes + " " + histograms_trigger(status), [&] {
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

// Not from information_schema.innodb_trx, which stands still for as long as anyone keeps reading it.
int64_t FamilyServer::uncommitted_rows() {
  constexpr std::string_view kLead = "undo log entries ";
  const auto rows =
      connection_->try_query("SHOW ENGINE INNODB STATUS", {ServerError::Kind::Denied, ServerError::Kind::Statement});
  const std::string report = rows && !rows->empty() ? rows->front().text(2) : "";
  int64_t most = 0;
  for (size_t at = report.find("LIST OF TRANSACTIONS"); (at = report.find(kLead, at)) != std::string::npos;) {
    at += kLead.size();
    most = std::max(
        most, parse_number<int64_t>(report.substr(at, report.find_first_not_of("0123456789", at) - at)).value_or(0));
  }
  return most;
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
