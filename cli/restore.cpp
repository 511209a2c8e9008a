#include <fmt/format.h>
#include <algorithm>

#include "cli/context.h"
#include "cli/terminal.h"
#include "stats/histogram_json.h"
#include "tools/restore/restore.h"
#include "tools/restore/transfer.h"

namespace histkeeper {

int restore_command(const Arguments& arguments) {
  Config settings = configure_servers(arguments);
  const bool from_file = !arguments.from_file.empty();
  const std::string file_text = from_file ? read_text_file(arguments.from_file, kMaxTransferBytes) : "";
  Store store(settings.state, from_file ? Store::Open::OrCreate : Store::Open::Existing);
  const std::string server =
      settings.servers.size() == 1 ? settings.servers[0].name : find_target(arguments, settings, store).table.server;
  const auto config = std::make_shared<const Config>(std::move(settings));

  Strings warnings;
  const auto note_warning = [&](const Event& event) {
    if (event.kind == Event::Kind::Failed)
      warnings.push_back(fmt::format("{} {}: {}", name_of(event.activity), name_of(event.result), event.text));
  };
  ManualSession session(config, server, store, stop_on_signal(), {.report = note_warning});
  const TargetName name = resolve_name(arguments.target, session.table_names());
  const Restored restored = restore(session, {.table = name.table,
                                              .column = name.column,
                                              .original = arguments.original,
                                              .version = arguments.version,
                                              .file = arguments.from_file,
                                              .file_text = file_text});
  const std::vector<Restoration>& restorations = restored.histograms;
  if (restored.flush_failure) warnings.push_back(std::string("flush deferred: ") + restored.flush_failure->what());
  session.publish(name.table);

  const bool complete = warnings.empty();
  if (session.server().statistics->traits().analyzes_by_itself) {
    warnings.emplace_back(
        "autovacuum can overwrite a restored histogram at its next ANALYZE of the table; histkeeper then puts it back");
  }
  if (arguments.json) {
    Strings indexes;
    for (const StatisticId& id : restored.figures) {
      if (id.kind == StatisticKind::Index) indexes.push_back(id.name);
    }
    print_json(Json::object({{"server", server},
                             {"schema", name.table.schema},
                             {"table", name.table.table},
                             {"restored", Json::array_of(restorations,
                                                         [](const Restoration& r) {
                                                           return Json::object(
                                                               {{"column", r.column}, {"reason", r.reason}});
                                                         })},
                             {"indexes", Json::array_of(indexes)},
                             {"row_count", std::ranges::count(restored.figures, StatisticId::row_count()) > 0},
                             {"warnings", Json::array_of(warnings)}}));
  } else {
    for (const Restoration& restoration : restorations)
      print_line(fmt::format("{}.{}: {}, and pinned; `unpin` resumes refreshes", name.table.text(), restoration.column,
                             restoration.reason));
    for (const StatisticId& id : restored.figures)
      print_line(fmt::format("{}: restored {}{}{}", name.table.text(),
                             id.kind == StatisticKind::Index ? "the original cardinality of " : "", id.text(),
                             arguments.original ? ", and pinned; `unpin` resumes corrections" : ""));
    for (const std::string& warning : warnings) print_line("Note: " + warning);
  }
  return complete ? 0 : 1;
}

}  // namespace histkeeper
