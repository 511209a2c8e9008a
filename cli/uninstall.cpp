#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "cli/context.h"
#include "cli/terminal.h"
#include "tools/uninstall/uninstall.h"

namespace histkeeper {
namespace {

std::string action_of(const Restoration& restoration) { return restoration.histogram ? "restore" : "remove"; }

Json uninstallation_json(const Uninstallation& report) {
  Json columns = Json::array();
  Json row_counts = Json::array();
  Json indexes = Json::array();
  for (const auto& entry : report.tables) {
    const auto add = [&](const std::string& column, const std::string& action, const std::string& reason) {
      columns.push(Json::object({{"schema", entry.first.schema},
                                 {"table", entry.first.table},
                                 {"column", column},
                                 {"action", action},
                                 {"reason", reason}}));
    };
    for (const Restoration& restoration : entry.second.restorations)
      add(restoration.column, action_of(restoration), restoration.reason);
    for (const auto& [column, why] : entry.second.left) add(column, "leave", why);
    for (const auto& [column, why] : entry.second.remaining) add(column, "remain", why);
    for (const StatisticId& id : entry.second.figures) {
      Json table = Json::object({{"schema", entry.first.schema}, {"table", entry.first.table}});
      id.kind == StatisticKind::Index ? indexes.push(table.set("index", id.name)) : row_counts.push(table);
    }
  }
  return Json::object({{"name", report.server},
                       {"columns", columns},
                       {"row_counts", row_counts},
                       {"indexes", indexes},
                       {"notes", Json::array_of(report.notes)},
                       {"problems", Json::array_of(report.problems)},
                       {"admin_sql", report.admin_sql}});
}

void print_uninstallation(const Uninstallation& report, bool done) {
  print_line(report.server);
  for (const auto& [table, undo] : report.tables) {
    for (const Restoration& restoration : undo.restorations) {
      const std::string planned =
          restoration.histogram ? "would put back what the server had" : "would remove its histogram";
      print_line(fmt::format("  {}.{}: {}", table.text(), restoration.column, done ? restoration.reason : planned));
    }
    for (const auto& [column, why] : undo.left)
      print_line(fmt::format("  {}.{}: {}, as {}", table.text(), column, done ? "left" : "would be left", why));
    for (const auto& [column, why] : undo.remaining)
      print_line(fmt::format("  {}.{}: histkeeper's histogram {}, as {}", table.text(), column,
                             done ? "REMAINS" : "would remain", why));
    for (const StatisticId& id : undo.figures)
      print_line(fmt::format(
          "  {}: {} {}", table.text(), done ? "restored" : "would put back",
          id.kind == StatisticKind::Index ? "the earlier figures of index " + id.name : "its earlier row count"));
  }
  if (report.tables.empty() && report.problems.empty())
    print_line("  no histogram to take back; the server's own statistics stay");
  for (const std::string& note : report.notes) print_line("  " + note);
  for (const std::string& problem : report.problems) print_notice(report.server + ": " + problem);
}

}  // namespace

int uninstall_command(const Arguments& arguments) {
  const Config config = configure_servers(arguments);
  if (!std::filesystem::exists(config.state) && !has_published_history(config, stop_on_signal(), {}))
    throw Error("there is no store at " + config.state +
                ", and so no record of what to undo; name it with --state or -c");
  Store store(config.state, arguments.yes ? Store::Open::OrCreate : Store::Open::Scratch);
  store.verify();
  const std::vector<Uninstallation> reports = uninstall(config, store, stop_on_signal(), {.dry_run = !arguments.yes});
  const bool complete = std::ranges::all_of(reports, &Uninstallation::is_complete);
  if (arguments.json) {
    print_json(Json::object(
        {{"ok", complete}, {"applied", arguments.yes}, {"servers", Json::array_of(reports, uninstallation_json)}}));
    return complete ? 0 : 1;
  }
  for (const Uninstallation& report : reports) print_uninstallation(report, arguments.yes);
  if (!arguments.yes) {
    print_line("Nothing was changed. Stop the daemon, and add --yes to do this.");
  } else {
    print_line(complete ? "Done. The store " + config.state +
                              " holds column values; delete it once you no longer want its history."
                        : "Not finished. Run it again once the causes are gone.");
  }
  for (const Uninstallation& report : reports) {
    if (arguments.yes) print_admin_sql(report.server, report.admin_sql);
  }
  return complete ? 0 : 1;
}

}  // namespace histkeeper
