#include <fmt/format.h>

#include <algorithm>

#include "cli/context.h"
#include "cli/terminal.h"
#include "daemon/alerts/alerts.h"
#include "daemon/publish/hub.h"
#include "daemon/report/status.h"

namespace histkeeper {
namespace {

Json optional_text(const std::string& text) { return text.empty() ? Json() : Json(text); }

Json table_status_json(const TableState& table, Store& store) {
  const Json columns = Json::array_of(store.columns(table.id), [](const ColumnState& column) {
    return Json::object({{"name", column.name},
                         {"version", column.version > 0 ? Json(column.version) : Json()},
                         {"pinned", column.pinned},
                         {"skipped", optional_text(column.skipped)},
                         {"error", optional_text(column.error)}});
  });
  return Json::object({{"server", table.server},
                       {"schema", table.name.schema},
                       {"table", table.name.table},
                       {"condition", table_condition(table)},
                       {"rows", static_cast<int64_t>(table.rows)},
                       {"changed_rows", table.counted ? Json(table.changed) : Json()},
                       {"staleness", table.staleness},
                       {"stale", table.is_stale()},
                       {"stale_since", time_json(table.stale_since)},
                       {"last_check", time_json(table.last_check)},
                       {"last_refresh", time_json(table.last_refresh)},
                       {"failures", table.failures},
                       {"last_error", optional_text(table.last_error)},
                       {"next_action", table.next_action},
                       {"next_at", time_json(table.next_at)},
                       {"next_reason", table.next_reason},
                       {"columns", columns}});
}

void print_status_json(const std::vector<ServerReport>& fleet, Store& store) {
  const Json servers = Json::array_of(fleet, [](const ServerReport& server) {
    const ServerState& state = server.state;
    return Json::object({{"name", state.name},
                         {"engine", state.engine},
                         {"version", state.version},
                         {"condition", server_condition(state)},
                         {"notes", Json::array_of(server_notes(state))}});
  });
  print_json(
      Json::object({{"servers", servers}, {"tables", Json::array_of(stalest_first(fleet), [&](const TableState* table) {
                                             return table_status_json(*table, store);
                                           })}}));
}

void print_status(const std::vector<ServerReport>& fleet, Store& store, Instant now) {
  for (const ServerReport& server : fleet) {
    if (&server != fleet.data()) print_line();
    const ServerState& state = server.state;
    print_line(fmt::format("{}: {}{}", state.name,
                           state.engine.empty() ? "" : state.engine + " " + state.version + ", ",
                           server_condition(state)));
    for (const std::string& note : server_notes(state)) print_line("  " + note);
    if (server.tables.empty()) continue;
    TextTable tables({"TABLE", "CONDITION", "#ROWS", "#CHANGED", "REFRESHED", "NEXT", "WHY"});
    const std::vector<ServerReport> alone = {server};
    for (const TableState* table : stalest_first(alone)) {
      tables.add({table->name.text(), table_condition(*table), format_count(table->rows),
                  table->counted ? format_count(static_cast<double>(table->changed)) : "?",
                  time_ago(table->last_refresh, now), next_step(*table, now),
                  table->next_reason + (table->last_error.empty() ? "" : "; last error: " + table->last_error)});
    }
    tables.print();
  }
  if (const std::string error = store.server(std::string(kHubStateName)).error; !error.empty())
    print_line("hub: " + error);
}

// By the alerts' own thresholds, but as of now, so that it also serves where only `once` runs.
int nagios_check(const std::vector<ServerReport>& fleet, Config config, Instant now) {
  std::vector<ServerState> servers;
  std::vector<TableState> tables;
  for (const ServerReport& server : fleet) {
    if (config.find_server(server.state.name) == nullptr) config.servers.push_back({.name = server.state.name});
    if (server_condition(server.state) == "new") throw Error(server.state.name + " has never been polled");
    servers.push_back(server.state);
    tables.insert(tables.end(), server.tables.begin(), server.tables.end());
  }
  if (fleet.empty()) throw Error("the store knows no server");
  std::vector<Alert> alerts = alert_conditions(config, servers, tables, now);
  const auto is_critical = [](const Alert& alert) {
    return alert.kind == "server_unreachable" || alert.kind == "refresh_failing";
  };
  const bool critical = std::stable_partition(alerts.begin(), alerts.end(), is_critical) != alerts.begin();
  const int code = critical ? 2 : static_cast<int>(!alerts.empty());
  const auto stale =
      std::count_if(tables.begin(), tables.end(), [](const TableState& table) { return table.is_stale(); });
  print_line(fmt::format("HISTKEEPER {} - {} | tables={} stale={} alerts={}",
                         Strings{"OK", "WARNING", "CRITICAL"}.at(static_cast<size_t>(code)),
                         alerts.empty() ? fmt::format("{} tables on {} servers", tables.size(), servers.size())
                                        : replace_all(alert_summary(alerts, 3, "; "), "|", "/"),
                         tables.size(), stale, alerts.size()));
  return code;
}

}  // namespace

int status_command(const Arguments& arguments) {
  const Config config = configure(arguments);
  Store store(config.state, Store::Open::Existing);
  std::vector<ServerReport> fleet = read_fleet(store, config);
  if (config.servers.empty() && !arguments.server.empty()) {
    std::erase_if(fleet, [&](const ServerReport& server) { return server.state.name != arguments.server; });
    if (fleet.empty()) throw UsageError("the store knows no server " + in_quotes(arguments.server));
  }
  for (ServerReport& server : fleet) {
    std::erase_if(server.tables, [&](const TableState& table) {
      return !arguments.tables.empty() && !matches_table(arguments.tables, table.name);
    });
  }
  if (arguments.nagios) return nagios_check(fleet, config, system_now());
  arguments.json ? print_status_json(fleet, store) : print_status(fleet, store, system_now());
  return 0;
}

}  // namespace histkeeper
