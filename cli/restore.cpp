#include <fmt/format.h>
#include <algorithm>

#include "cli/context.h"
#include "cli/terminal.h"
#include "stats/histogram_json.h"
#include "tools/restore/restore.h"
#include "tools/restore/transfer.h"

namespace histkeeper {

namespace {

void print_restored(const TableName& table, const Restored& restored, bool is_original, std::optional<Instant> moment) {
  if (moment) {
    const bool is_unchanged = restored.histograms.empty() && restored.figures.empty();
    print_line(fmt::format("{} as of {}{}", table.text(), format_rfc3339(*moment),
                           is_unchanged ? ": nothing was changed" : ":"));
  }
  for (const Restoration& restoration : restored.histograms)
    print_line(fmt::format("{}.{}: {}, and pinned; `unpin` resumes refreshes", table.text(), restoration.column,
                           restoration.reason));
  const std::string cardinality = is_original ? "the original cardinality of " : "the cardinality of ";
  for (const StatisticId& id : restored.figures)
    print_line(fmt::format("{}: restored {}{}{}", table.text(), id.kind == StatisticKind::Index ? cardinality : "",
                           id.text(), is_original || moment ? ", and pinned; `unpin` resumes corrections" : ""));
}

}  // namespace

int restore_command(const Arguments& arguments) {
  const auto moment = arguments.at ? std::optional(parse_instant(*arguments.at, system_now())) : std::nullopt;
  if (moment && *moment > system_now()) throw UsageError(fmt::format("{} is in the future", format_rfc3339(*moment)));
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
                                              .moment = moment,
                                              .file = arguments.from_file,
                                              .file_text = file_text});
  const std::vector<Restoration>& restorations = restored.histograms;
  if (restored.flush_failure) warnings.push_back(std::string("flush deferred: ") + restored.flush_failure->what());
  warnings.insert(warnings.end(), restored.left.begin(), restored.left.end());
  session.publish(name.table);

  const bool complete = warnings.empty();
  if (session.server().statistics->traits().analyzes_by_itself && !restorations.empty()) {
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
    print_restored(name.table, restored, arguments.original, moment);
    for (const std::string& warning : warnings) print_line("Note: " + warning);
  }
  return complete ? 0 : 1;
}

}  // namespace histkeeper
