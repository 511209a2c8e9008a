#include "collectors/mysql_common/counters.h"

#include <fmt/format.h>

#include <algorithm>

#include "collectors/mysql_common/definitions.h"

namespace histkeeper {
namespace {

const Strings& ddl_counters() {
  static const Strings kNames = {"Com_create_table",  "Com_drop_table", "Com_alter_table",  "Com_rename_table",
                                 "Com_truncate",      "Com_drop_db",    "Com_create_index", "Com_drop_index",
                                 "Com_optimize",      "Com_grant",      "Com_revoke",       "Com_create_procedure",
                                 "Com_drop_procedure"};
  return kNames;
}

// The shadow, log and discarded tables of gh-ost, of pt-online-schema-change and Spirit, of LHM, and of Vitess.
bool is_tool_table(const std::string& name) {
  constexpr std::array kPatterns{"_?*_gh[ock]", "_?*_del", "_?*_new", "_?*_old", "_?*_chkpnt", "lhm[an]_*", "_vt_*"};
  return std::ranges::any_of(kPatterns, [&](const char* pattern) { return glob_match(pattern, name); });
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

std::string CommonCounters::in_scope(std::string_view column) const {
  const ServerOptions& options = connection_.options();
  if (!options.schemas.empty()) return fmt::format("{} IN ({})", column, connection_.literals(options.schemas));
  return fmt::format(
      "{} NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema', 'mysql_innodb_cluster_metadata', {})",
      column, connection_.literal(options.stats_schema));
}

CommonCounters::Status CommonCounters::read_status() {
  Strings names = {"Uptime",        "Threads_running", "Questions",      "Com_analyze",
                   "Handler_write", "Handler_update",  "Handler_delete", "Com_flush"};
  if (connection_.flavor().counts_innodb_rows)
    names.insert(names.end(), {"Innodb_rows_inserted", "Innodb_rows_updated", "Innodb_rows_deleted"});
  names.insert(names.end(), ddl_counters().begin(), ddl_counters().end());
  Status status;
  for (const std::string& name : names) status[name] = 0;
  for (const Row& row :
       connection_.query("SHOW GLOBAL STATUS WHERE Variable_name IN (" + connection_.literals(names) + ")")) {
    status[row.text(0)] = row.integer(1);
  }
  return status;
}

const TableName* CommonCounters::table_of(std::string_view innodb_name) const {
  const std::string_view table = innodb_name.substr(0, innodb_name.find('#'));
  const auto found = connection_.flavor().converts_to_file_names ? innodb_names_.find(table)
                                                                 : innodb_names_.find(blank_encoded(table));
  return found == innodb_names_.end() ? nullptr : &found->second;
}

Reading* CommonCounters::find_reading(Poll& poll, const TableName& name) {
  const auto found =
      std::lower_bound(poll.tables.begin(), poll.tables.end(), name,
                       [](const Reading& reading, const TableName& wanted) { return reading.name < wanted; });
  return found != poll.tables.end() && found->name == name ? &*found : nullptr;
}

CommonCounters::TableList CommonCounters::list_tables() {
  TableList tables;
  session_.routines.forget();
  innodb_names_.clear();
  const auto encoded = [&](std::string_view column) {
    return connection_.flavor().converts_to_file_names
               ? fmt::format("CAST(CONVERT({} USING filename) AS BINARY)", column)
               : "''";
  };
  for (const Row& row : connection_.query(
           fmt::format("SELECT table_schema, table_name, engine, create_time, {}, {} FROM information_schema.tables"
                       " WHERE table_type IN ('BASE TABLE', 'SYSTEM VERSIONED') AND {}",
                       encoded("table_schema"), encoded("table_name"), in_scope("table_schema")))) {
    const TableName name{row.text(0), row.text(1)};
    tables[name] = {.innodb = row.text(2) == "InnoDB",
                    .tool_table = is_tool_table(name.table),
                    .definition_fingerprint = row.text(3)};
    innodb_names_[connection_.flavor().converts_to_file_names
                      ? row.text(4) + "/" + row.text(5)
                      : encode_in_outline(name.schema) + "/" + encode_in_outline(name.table)] = name;
  }
  // On MySQL this waits for any locked table, so the last answer serves while DDL runs.
  using Kind = ServerError::Kind;
  if (connection_.flavor().lists_locked_tables || !ddl_running_ || innodb_tables_.empty()) {
    if (auto rows = connection_.try_query(innodb_tables_query(connection_), {Kind::Denied, Kind::Missing, Kind::Busy}))
      innodb_tables_ = std::move(*rows);
  }
  std::erase_if(innodb_tables_, [&](const Row& row) { return table_of(row.text(0)) == nullptr; });
  innodb_tables_.shrink_to_fit();
  std::map<TableName, Strings> ids;
  for (const Row& row : innodb_tables_) {
    const TableName* name = table_of(row.text(0));
    if (!ids.contains(*name)) tables.at(*name).definition_fingerprint += " " + row.text(2);
    ids[*name].push_back(row.text(1));
  }
  for (auto& [name, parts] : ids) {
    std::sort(parts.begin(), parts.end());
    tables.at(name).identity = parts.size() == 1 ? parts[0] : digest(join(parts, " "));
  }
  return tables;
}

// A statement is counted when it starts. So the ids of those still running are part of a trigger, which then changes
// once more when they end.
std::pair<std::string, std::string> CommonCounters::read_triggers(const Status& status) {
  std::string ddl = join(ddl_counters(), " ", [&](const std::string& name) { return std::to_string(status.at(name)); });
  std::string analyzes = std::to_string(status.at("Com_analyze") - session_.own_analyzes);
  if (std::exchange(settled_counters_, ddl + " " + analyzes) == ddl + " " + analyzes) return {ddl, analyzes};
  ddl_running_ = false;
  for (const Row& row : connection_.query("SELECT id, LEFT(info, 200) FROM information_schema.processlist WHERE id <> "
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

std::optional<std::string> CommonCounters::table_instrument_problem() {
  const auto finds = [&](const std::string& rest) {
    const auto rows = connection_.try_query("SELECT 1 FROM performance_schema." + rest, {ServerError::Kind::Denied});
    return rows ? std::optional(!rows->empty()) : std::nullopt;
  };
  if (!connection_.query_row("SELECT @@performance_schema").flag(0)) return kNoPerformanceSchema;
  const auto disabled = finds("setup_instruments WHERE name = 'wait/io/table/sql/handler' AND enabled = 'NO'");
  if (disabled == true) return "the instrument wait/io/table/sql/handler is disabled";
  if (finds("setup_consumers WHERE name = 'global_instrumentation' AND enabled = 'NO'") == true)
    return "the consumer global_instrumentation is disabled";
  if (finds("setup_objects WHERE object_type = 'TABLE' AND enabled = 'NO' AND (object_schema = '%' OR " +
            in_scope("object_schema") + ")") == true)
    return "setup_objects disables the instrumentation of tables";
  return disabled ? std::optional("") : std::nullopt;
}

const std::optional<std::string>& CommonCounters::instrument_problem(const Status& status) {
  constexpr int64_t kRecheckSeconds = 300;
  return instrument_problem_.get(std::to_string(status.at("Uptime") / kRecheckSeconds),
                                 [&] { return table_instrument_problem(); });
}

// A table's partitions have rows of their own, which count together.
CommonCounters::Fingerprints CommonCounters::read_fingerprints(const std::string& source, const std::string& query) {
  Fingerprints fingerprints;
  try {
    for (const Row& row : connection_.query(query)) {
      const std::string table = row.text(1);
      std::string& found = fingerprints[{row.text(0), table.substr(0, lower(table).find("#p#"))}];
      found = digest(found + row.text(2));
    }
    denied_sources_.erase(source);
  } catch (const ServerError& error) {
    if (error.kind() != ServerError::Kind::Denied && error.kind() != ServerError::Kind::Missing) throw;
    if (error.kind() == ServerError::Kind::Denied) denied_sources_.insert(source);
  }
  return fingerprints;
}

CommonCounters::Fingerprints CommonCounters::read_statistics_sources() {
  Fingerprints all;
  for (const auto& [source, query] : statistics_sources()) {
    for (const auto& [table, fingerprint] : read_fingerprints(source, query)) all[table] += fingerprint;
  }
  return all;
}

// InnoDB counts in the background, and no status variable tells when. So each poll reads one sum over all tables.
void CommonCounters::read_recounts(const std::string& trigger) {
  const std::string source = "mysql.innodb_table_stats";
  const std::string sum = fmt::format(
      "SUM(CRC32(CONCAT_WS(' ', UNIX_TIMESTAMP(last_update), n_rows))) FROM {} WHERE database_name NOT IN "
      "('mysql', {})",
      source, connection_.literal(connection_.options().stats_schema));
  const auto total =
      denied_sources_.contains(source) ? Fingerprints{} : read_fingerprints(source, "SELECT '', '', " + sum);
  recounts_now_ = &recounts_.get(trigger + (total.empty() ? "" : total.begin()->second), [&] {
    return read_fingerprints(
        source, fmt::format("SELECT IF({0}, database_name, ''), IF({0}, table_name, ''), {1} GROUP BY 1, 2",
                            in_scope("database_name"), sum));
  });
}

Poll CommonCounters::poll() {
  const Status status = read_status();
  // A statement is counted here when it starts, and in its digest when it ends.
  const int64_t questions = status.at("Questions") - connection_.statements_sent();
  const bool was_running = std::exchange(others_running_, status.at("Threads_running") > idle_threads_);
  idle_threads_ = std::min(idle_threads_, status.at("Threads_running"));
  Poll poll{.engine = std::string(connection_.flavor().name),
            .version = connection_.version(),
            .started_at = connection_.started_at(),
            .active_statements = static_cast<int>(status.at("Threads_running")) - 1,
            .others_active = std::exchange(others_questions_, questions) != questions || was_running};

  const auto [ddl, analyzes] = read_triggers(status);
  poll.others_analyzed = std::exchange(seen_analyzes_, analyzes) != analyzes;
  const TableList& tables = tables_.get(ddl, [&] { return list_tables(); });
  const Fingerprints& statistics = statistics_.get(ddl + " " + analyzes + " " + statistics_trigger(status),
                                                   [&] { return read_statistics_sources(); });
  read_recounts(ddl + " " + analyzes);
  if (!denied_sources_.empty()) {
    poll.hidden_statistics = fmt::format("this account may not read {}; `histkeeper check` prints the GRANT",
                                         join(Strings(denied_sources_.begin(), denied_sources_.end()), " and "));
  }
  poll.tables.reserve(tables.size());
  for (const auto& [name, table] : tables) {
    const auto of_table = [&, &name = name](const Fingerprints& all) { return all.contains(name) ? all.at(name) : ""; };
    poll.tables.push_back(
        {.name = name,
         .identity = table.identity,
         .catalog_fingerprint = table.definition_fingerprint + " " + of_table(statistics) + of_table(recounts()),
         .tool_table = table.tool_table});
  }
  read_counters(tables, status, poll);

  return poll;
}

// Not from information_schema.innodb_trx, which stands still for as long as anyone keeps reading it.
int64_t CommonCounters::uncommitted_rows() {
  constexpr std::string_view kLead = "undo log entries ";
  const auto rows =
      connection_.try_query("SHOW ENGINE INNODB STATUS", {ServerError::Kind::Denied, ServerError::Kind::Statement});
  const std::string report = rows && !rows->empty() ? rows->front().text(2) : "";
  int64_t most = 0;
  for (size_t at = report.find("LIST OF TRANSACTIONS"); (at = report.find(kLead, at)) != std::string::npos;) {
    at += kLead.size();
    most = std::max(
        most, parse_number<int64_t>(report.substr(at, report.find_first_not_of("0123456789", at) - at)).value_or(0));
  }
  return most;
}

// The time is only exact to the second, so one from this very second gets a mark that no later answer has.
std::string CommonCounters::last_commit(const TableName& table) {
  const Rows rows = connection_.query_definition(
      "SELECT IF(update_time < NOW(), update_time, CONCAT(update_time, ' ', NOW(6))) FROM information_schema.tables "
      "WHERE " +
          names_table(connection_, table),
      table);
  return rows.empty() ? "" : rows.front().text(0);
}

}  // namespace histkeeper
