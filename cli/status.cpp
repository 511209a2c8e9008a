#include <fmt/format.h>

#include <unistd.h>
#include <algorithm>

#include "cli/context.h"
#include "cli/index_table.h"
#include "cli/terminal.h"
#include "daemon/alerts/messages.h"
#include "report/alert_rules.h"
#include "report/daemon_health.h"
#include "report/status.h"

namespace histkeeper {
namespace {

Json optional_text(const std::string& text) { return text.empty() ? Json() : Json(text); }

Json table_status_json(const TableState& table, Store& store) {
  const Json columns = Json::array_of(store.columns(table.id), [](const ColumnState& column) {
    return Json::object({{"name", column.name},
                         {"version", column.version > 0 ? Json(column.version) : Json()},
                         {"pinned", column.custody.is_pinned()},
                         {"barred", column.custody.is_barred()},
                         {"skipped", optional_text(column.skipped.value_or(""))},
                         {"error", optional_text(column.error)}});
  });
  return Json::object({{"server", table.server},
                       {"schema", table.name.schema},
                       {"table", table.name.table},
                       {"condition", table_condition(table)},
                       {"rows", static_cast<int64_t>(table.rows)},
                       {"changed_rows", table.last_poll.counted ? Json(table.changes.since_refresh) : Json()},
                       {"guessed_rows", table.changes.guessed},
                       {"staleness", table.plan.staleness},
                       {"stale", table.is_stale()},
                       {"stale_since", time_json(table.plan.stale_since)},
                       {"last_check", time_json(table.upkeep.last_check)},
                       {"last_refresh", time_json(table.upkeep.last_refresh)},
                       {"held_by_command", store.is_command_running(table.held_by)},
                       {"failures", table.failure.count},
                       {"last_error", optional_text(table.failure.error.text())},
                       {"next_action", name_of(table.plan.action)},
                       {"next_at", time_json(table.plan.not_before)},
                       {"next_reason", table.plan.reason.text()},
                       {"misestimate", optional_text(table.misestimate)},
                       {"columns", columns},
                       {"indexes", indexes_json(store.indexes(table.id))}});
}

Strings notes_on(const ServerState& server, const Store& store) {
  Strings notes = server_notes(server);
  if (store.is_signalled(DaemonSignal::KeptOut, server.name)) notes.insert(notes.begin(), kKeptOut);
  return notes;
}

void print_status_json(const std::vector<ServerReport>& fleet, Store& store) {
  const Json servers = Json::array_of(fleet, [&](const ServerReport& server) {
    const ServerState& state = server.state;
    return Json::object({{"name", state.name},
                         {"engine", state.engine},
                         {"version", state.version},
                         {"condition", server_condition(state)},
                         {"guarded_share", share_json(state.guarded_percent)},
                         {"notes", Json::array_of(notes_on(state, store))}});
  });
  print_json(Json::object({{"daemon_running", store.has_daemon()},
                           {"store_problem", optional_json(store_problem(store))},
                           {"servers", servers},
                           {"tables", Json::array_of(stalest_first(fleet), [&](const TableState* table) {
                              return table_status_json(*table, store);
                            })}}));
}

// "; pinned: a, b; held back: c", or nothing.
std::string column_notes(const TableState& table, Store& store) {
  std::map<std::string, Strings> columns;
  const auto note = [&](const auto& state) {
    const Custody& custody = state.custody;
    if (custody.is_barred()) columns["barred after a crash"].push_back(state.id().text());
    if (custody.is_pinned() || custody.is_with_guard())
      columns[custody.is_pinned() ? "pinned" : "held back by the guard"].push_back(state.id().text());
  };
  std::ranges::for_each(store.columns(table.id), note);
  std::ranges::for_each(store.indexes(table.id), note);
  return join(columns, "",
              [](const auto& entry) { return fmt::format("; {}: {}", entry.first, join(entry.second, ", ")); }) +
         (table.indexes.note.empty() ? "" : "; " + table.indexes.note);
}

std::string condition_counts(const std::vector<TableState>& tables) {
  std::map<std::string, double> counts;
  for (const TableState& table : tables) ++counts[table_condition(table)];
  return fmt::format(
      "{} table{}: {}", format_count(static_cast<double>(tables.size())), tables.size() == 1 ? "" : "s",
      join(counts, ", ", [](const auto& count) { return format_count(count.second) + " " + count.first; }));
}

// Unless `all` is set, it lists only what needs attention.
void print_tables(const ServerReport& server, Store& store, bool all, Instant now) {
  constexpr size_t kMostListed = 20;
  TextTable tables({"TABLE", "CONDITION", "#ROWS", "#CHANGED", "REFRESHED", "NEXT", "WHY"});
  const std::vector<ServerReport> alone = {server};
  size_t listed = 0;
  for (const TableState* table : stalest_first(alone)) {
    const std::string notes = column_notes(*table, store);
    const TableCondition condition = condition_of(*table);
    const bool is_quiet = (condition == TableCondition::Fresh || condition == TableCondition::Watched) &&
                          notes.empty() && table->failure.error.empty() && table->held_by == 0;
    if (!all && (is_quiet || listed == kMostListed)) continue;
    ++listed;
    tables.add(
        {table->name.text(), table_condition(*table), format_count(table->rows), changed_text(*table, "?"),
         time_ago(table->upkeep.last_refresh, now), next_step(*table, now),
         (table->plan.reason + notes + (table->failure.error.empty() ? "" : "; last error: " + table->failure.error))
             .text()});
  }
  if (!all)
    print_line(fmt::format("  {}{}", condition_counts(server.tables),
                           listed < server.tables.size() ? " (--all lists them)" : ""));
  if (listed > 0) tables.print();
}

void print_status(const std::vector<ServerReport>& fleet, Store& store, bool all, Instant now) {
  const bool on_terminal = isatty(STDOUT_FILENO) != 0;
  if (on_terminal && !store.has_daemon())
    print_line("No daemon is running on this store, so this is as of its last poll.");
  if (const Obstacle problem = store_problem(store)) print_line("This may be out of date: " + *problem + ".");
  for (const ServerReport& server : fleet) {
    if (&server != fleet.data()) print_line();
    const ServerState& state = server.state;
    print_line(fmt::format("{}: {}{}", state.name,
                           state.engine.empty() ? "" : state.engine + " " + state.version + ", ",
                           server_condition(state)));
    for (const std::string& note : notes_on(state, store)) print_line("  " + note);
    if (state.guarded_percent && !state.troubles.has(Trouble::PartialSight)) print_line("  " + sight_text(state));
    if (!server.tables.empty()) print_tables(server, store, all || !on_terminal, now);
  }
  if (const Obstacle error = store.server(std::string(kHubStateName)).troubles.detail(Trouble::Unreachable))
    print_line("hub: " + *error);
}

// Null if the share is known of none.
const ServerState* least_guarded(const std::vector<ServerState>& servers) {
  const ServerState* least = nullptr;
  for (const ServerState& server : servers) {
    if (server.guarded_percent && (least == nullptr || server.guarded_percent < least->guarded_percent))
      least = &server;
  }
  return least;
}

std::string held_text(const std::vector<TableState>& tables, const Store& store) {
  const auto held =
      std::ranges::count_if(tables, [&](const TableState& table) { return store.is_command_running(table.held_by); });
  return held == 0 ? "" : fmt::format("; a running trial or diagnosis holds {} of them", held);
}

// By the alerts' own thresholds, but as of now, so that it also serves where only `once` runs.
int nagios_check(const std::vector<ServerReport>& fleet, Store& store, Config config, Instant now) {
  std::vector<ServerState> servers;
  std::vector<TableState> tables;
  for (const ServerReport& server : fleet) {
    if (config.find_server(server.state.name) == nullptr) config.servers.push_back({.name = server.state.name});
    if (server.state.role == ServerRole::Unknown && server.state.is_reachable())
      throw Error(server.state.name + " has never been polled");
    servers.push_back(server.state);
    tables.insert(tables.end(), server.tables.begin(), server.tables.end());
  }
  if (fleet.empty()) throw Error("the store knows no server");
  std::vector<Alert> alerts = alert_conditions(config, servers, tables, now);
  for (const ServerState& server : servers)
    std::ranges::move(regression_alerts(store, server.name, now), std::back_inserter(alerts));
  add_unalerted(alerts, fleet, store);
  const auto is_critical = [](const Alert& alert) {
    return alert.is_about_outage() || alert.kind == AlertKind::RefreshFailing;
  };
  const bool critical = std::stable_partition(alerts.begin(), alerts.end(), is_critical) != alerts.begin();
  const Obstacle problem = store_problem(store);
  const int code = critical || problem ? 2 : static_cast<int>(!alerts.empty());
  const ServerState* least = least_guarded(servers);
  const std::string sight = least == nullptr || least->guarded_percent == 100
                                ? ""
                                : fmt::format("; only {}% of the statement time is guarded on {}",
                                              *least->guarded_percent, replace_all(least->name, "|", "/"));
  const auto stale =
      std::count_if(tables.begin(), tables.end(), [](const TableState& table) { return table.is_stale(); });
  std::string summary = alerts.empty() ? fmt::format("{} tables on {} servers{}{}", tables.size(), servers.size(),
                                                     sight, held_text(tables, store))
                                       : replace_all(alert_summary(alerts, 3, "; "), "|", "/");
  if (problem) summary = alerts.empty() ? *problem : *problem + "; " + summary;
  print_line(fmt::format("HISTKEEPER {} - {} | tables={} stale={} alerts={}{}",
                         Strings{"OK", "WARNING", "CRITICAL"}.at(static_cast<size_t>(code)), summary, tables.size(),
                         stale, alerts.size(),
                         least != nullptr ? fmt::format(" guarded={}%", *least->guarded_percent) : ""));
  return code;
}

}  // namespace

int status_command(const Arguments& arguments) {
  const Config config = configure(arguments);
  Store store(config.state, Store::Open::Existing);
  std::vector<ServerReport> fleet = read_chosen_servers(arguments, config, store);
  for (ServerReport& server : fleet) {
    std::erase_if(server.tables, [&](const TableState& table) {
      return !arguments.tables.empty() && !matches_table(arguments.tables, table.name);
    });
  }
  if (arguments.nagios) return nagios_check(fleet, store, config, system_now());
  arguments.json ? print_status_json(fleet, store)
                 : print_status(fleet, store, arguments.all || !arguments.tables.empty(), system_now());
  return 0;
}

}  // namespace histkeeper
