#include <fmt/format.h>

#include "cli/context.h"
#include "cli/terminal.h"
#include "daemon/refresh/transfer.h"
#include "daemon/watcher.h"

namespace histkeeper {
namespace {

std::vector<Restoration> earlier_versions(Store& store, const Target& target, int64_t number) {
  // For a whole table, "earlier" undoes the last refresh that installed something, and leaves the other columns be.
  Instant last_change = kNever;
  for (const Refresh& refresh : target.is_column ? std::vector<Refresh>{} : store.refreshes(target.table.id)) {
    if (refresh.installed > 0) last_change = std::max(last_change, refresh.started_at);
  }
  std::vector<Restoration> restorations;
  for (const ColumnState& column : target.columns) {
    std::optional<Version> version;
    if (number > 0) {
      version = target.version(column, number);
    } else if (const auto newest = target.version_before(column, INT64_MAX);
               newest && newest->created_at >= last_change) {
      version = column.version == 0 ? newest : target.version_before(column, column.version);
    }
    const auto body = version ? store.version_body(target.table.id, column.name, version->version) : std::nullopt;
    if (!version || !body) continue;
    if (version->signature != column.signature)
      throw Error(fmt::format("version {} of {} was made before its type changed", version->version, column.name));
    restorations.push_back({column.name,
                            {histogram_from_json(Json::parse(body->histogram)), body->engine_form},
                            fmt::format("restored version {}", version->version)});
  }
  if (restorations.empty()) throw Error(target.text() + " has no earlier version; `history` lists them");
  return restorations;
}

}  // namespace

int restore_command(const Arguments& arguments) {
  Config settings = configure_servers(arguments);
  const bool from_file = !arguments.from_file.empty();
  const std::string file_text = from_file ? read_text_file(arguments.from_file, kMaxTransferBytes) : "";
  Store store(settings.state, from_file ? Store::Open::OrCreate : Store::Open::Existing);
  const std::string server =
      settings.servers.size() == 1 ? settings.servers[0].name : Target(arguments, settings, store).table.server;
  const auto config = std::make_shared<const Config>(std::move(settings));

  Strings warnings;
  const auto note_warning = [&](const Event& event) {
    if (event.kind == Event::Kind::Failed) warnings.push_back(event.action + " " + event.outcome + ": " + event.text);
  };
  RefreshSlots slots(1);
  Watcher watcher(config, server, store, slots, stop_on_signal(), {.single_pass = true, .report = note_warning});
  TargetName name;
  std::vector<Restoration> restorations;
  bool may_be_overwritten = false;
  watcher.work_on(
      [&](const std::vector<TableName>& tables) { return (name = resolve_name(arguments.target, tables)).table; },
      [&](Ledger& ledger) {
        Server& connected = ledger.context().server;
        if (const std::string obstacle = connected.loading_obstacle(); !obstacle.empty())
          throw Error("cannot restore: " + obstacle);
        restorations = from_file ? read_transfer(file_text, arguments.from_file, name.column, ledger.info(), connected)
                                 : earlier_versions(store, Target(arguments, *config, store), arguments.version);
        restore_histograms(ledger, restorations);
        may_be_overwritten = connected.overwrites_histograms();
      });

  const bool complete = warnings.empty();
  if (may_be_overwritten) {
    warnings.emplace_back(
        "autovacuum can overwrite a restored histogram at its next ANALYZE of the table; a pin stops only histkeeper");
  }
  if (arguments.json) {
    print_json(Json::object({{"server", server},
                             {"schema", name.table.schema},
                             {"table", name.table.table},
                             {"restored", Json::array_of(restorations,
                                                         [](const Restoration& r) {
                                                           return Json::object(
                                                               {{"column", r.column}, {"reason", r.reason}});
                                                         })},
                             {"warnings", Json::array_of(warnings)}}));
  } else {
    for (const Restoration& restoration : restorations)
      print_line(fmt::format("{}.{}: {}, and pinned; `unpin` resumes refreshes", name.table.text(), restoration.column,
                             restoration.reason));
    for (const std::string& warning : warnings) print_line("Note: " + warning);
  }
  return complete ? 0 : 1;
}

}  // namespace histkeeper
