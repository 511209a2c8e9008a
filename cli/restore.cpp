#include <fmt/format.h>
#include <algorithm>

#include "cli/context.h"
#include "cli/terminal.h"
#include "keeper/install/installer.h"
#include "keeper/install/undo.h"
#include "stats/histogram_json.h"
#include "tools/restore/transfer.h"
#include "tools/session/manual_session.h"

namespace histkeeper {
namespace {

struct EarlierVersions {
  std::vector<Restoration> restorations;
  bool is_what_others_had = true;
};

// Steps that only took a change back, as the guard's do, make no version and do not count.
Instant start_of_last_change(Store& store, const Target& target) {
  Instant last_made = kNever;
  for (const Version& version : store.versions(target.table.id)) last_made = std::max(last_made, version.created_at);
  Instant start = kNever;
  for (const Refresh& refresh : store.refreshes(target.table.id)) {
    if (refresh.installed > 0 && (refresh.origin != Origin::Restore || refresh.started_at <= last_made))
      start = std::max(start, refresh.started_at);
  }
  return start;
}

bool is_taken_back(const ColumnState& column) {
  return column.custody.care == Care::HeldBack || (column.custody.care == Care::Pinned && column.version == 0);
}

EarlierVersions earlier_versions(Store& store, const Target& target, int64_t number) {
  // For a whole table, "earlier" undoes the last change, and leaves the other columns be.
  const Instant last_change = target.is_column ? kNever : start_of_last_change(store, target);
  EarlierVersions choice;
  std::vector<Restoration>& restorations = choice.restorations;
  for (const ColumnState& column : target.columns) {
    std::optional<Version> version;
    if (number > 0) {
      version = target.version(column, number);
    } else if (!target.is_column && is_taken_back(column)) {
      continue;
    } else if (const auto newest = target.version_before(column, INT64_MAX);
               newest && newest->created_at >= last_change) {
      if (column.version > 0 && target.version(column, 0).value_or(Version{}).replaced_none) {
        restorations.push_back({column.name, std::nullopt, "removed its histogram, as it had none before"});
        continue;
      }
      version = column.version == 0 ? newest : target.version_before(column, column.version);
    }
    const auto body = version ? store.version_body(target.table.id, column.name, version->version) : std::nullopt;
    if (!version || !body) continue;
    if (version->signature != column.signature)
      throw Error(fmt::format("version {} of {} was made before its type changed", version->version, column.name));
    restorations.push_back({column.name, from_body(*body), fmt::format("restored version {}", version->version)});
    choice.is_what_others_had = choice.is_what_others_had && column.others_version == version->version;
  }
  if (restorations.empty())
    throw Error(target.text() +
                " has no earlier version, or its last change has been taken back already; see `history`");
  return choice;
}

// Of a whole table, these are the columns that histkeeper has changed or would change.
std::vector<Restoration> originals(TableRecord& record, const std::string& column_name) {
  const Columns wanted = record.wanted();
  std::vector<Restoration> restorations;
  for (const Column& column : record.info().columns) {
    const bool chosen = column_name.empty() ? !column.skipped && (!record.custody(column).is_untouched() ||
                                                                  std::ranges::count(wanted, &column) > 0)
                                            : &column == &record.info().column(column_name);
    if (chosen) restorations.push_back(original_of(record, column));
  }
  if (restorations.empty()) throw Error("histkeeper keeps no histogram of " + record.table().name.text());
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
    if (event.kind == Event::Kind::Failed)
      warnings.push_back(fmt::format("{} {}: {}", name_of(event.activity), name_of(event.result), event.text));
  };
  ManualSession session(config, server, store, stop_on_signal(), {.report = note_warning});
  const TargetName name = resolve_name(arguments.target, session.table_names());
  Server& connected = session.server();
  const StatisticsTraits traits = connected.statistics->traits();
  if (traits.loading_obstacle && !arguments.original) throw Error("cannot restore: " + *traits.loading_obstacle);

  std::vector<Restoration> restorations;
  session.work_on(name.table, [&](TableRecord& record) {
    undo_trial(record);
    bool is_what_others_had = arguments.original;
    if (arguments.original) {
      restorations = originals(record, name.column);
    } else if (from_file) {
      restorations = read_transfer(file_text, arguments.from_file, name.column, record.info(), connected);
    } else {
      EarlierVersions choice = earlier_versions(store, Target(arguments, *config, store), arguments.version);
      restorations = std::move(choice.restorations);
      is_what_others_had = choice.is_what_others_had;
    }
    if (const auto failure = restore_histograms(record, restorations, Purpose::Restore))
      warnings.push_back(std::string("flush deferred: ") + failure->what());
    if (is_what_others_had && name.column.empty()) {
      undo_figures(record, StatisticKind::RowCount);
      if (const auto failure = Installer(record, Purpose::Restore, Origin::Restore, "").flush())
        warnings.push_back(std::string("flush deferred: ") + failure->what());
      record.commit();
    }
  });
  session.publish(name.table);

  const bool complete = warnings.empty();
  if (traits.analyzes_by_itself) {
    warnings.emplace_back(
        "autovacuum can overwrite a restored histogram at its next ANALYZE of the table; histkeeper then puts it back");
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
