#include "tools/restore/restore.h"

#include <fmt/format.h>

#include <algorithm>

#include "keeper/install/installer.h"
#include "keeper/install/undo.h"
#include "keeper/plan/custody.h"
#include "keeper/plan/transitions.h"
#include "report/target.h"
#include "tools/restore/point_in_time.h"
#include "tools/restore/transfer.h"

namespace histkeeper {
namespace {

struct EarlierVersions {
  std::vector<Restoration> restorations;
  bool is_what_others_had = true;
};

// Steps that only took a change back, as the guard's do, make no version and do not count.
std::optional<Refresh> last_change_of(Store& store, const Target& target) {
  Instant last_made = kNever;
  for (const Version& version : store.versions(target.table.id)) last_made = std::max(last_made, version.created_at);
  for (const Refresh& refresh : store.refreshes(target.table.id)) {
    if (refresh.installed > 0 && (refresh.origin != Origin::Restore || refresh.started_at <= last_made)) return refresh;
  }
  return std::nullopt;
}

bool is_taken_back(const ColumnState& column) {
  return column.custody.care == Care::HeldBack || (column.custody.care == Care::Pinned && column.version == 0);
}

EarlierVersions earlier_versions(Store& store, const Target& target, int64_t number, Instant now) {
  // For a whole table, "earlier" undoes the last change, and leaves the other columns be.
  const auto last_change = target.is_column ? std::nullopt : last_change_of(store, target);
  // A version from the future is older than a change from the past, since the clock has been set back in between.
  const auto is_of_last_change = [&](const Version& version) {
    return !last_change || (version.created_at >= last_change->started_at &&
                            (version.created_at <= now || last_change->started_at > now));
  };
  EarlierVersions choice;
  std::vector<Restoration>& restorations = choice.restorations;
  for (const ColumnState& column : target.columns) {
    std::optional<Version> version;
    if (number > 0) {
      version = target.version(column, number);
    } else if (!target.is_column && is_taken_back(column)) {
      continue;
    } else if (const auto newest = target.version_before(column, INT64_MAX); newest && is_of_last_change(*newest)) {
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
  return restorations;
}

// The daemon would otherwise correct the indexes and the row count again.
void pin_figures(TableRecord& record) {
  for (auto& [name, state] : record.indexes()) take_step(state.custody, CareStep::Pin);
  on_record_doubted(record.table());
}

}  // namespace

Restored restore(ManualSession& session, const RestoreRequest& request) {
  const Obstacle obstacle = session.server().statistics->traits().loading_obstacle;
  if (obstacle && !request.original && !request.moment) throw Error("cannot restore: " + *obstacle);
  Restored restored;
  session.work_on(request.table, [&](TableRecord& record) {
    undo_trial(record);
    if (request.moment) {
      restored = restore_to_moment(record, request.column, *request.moment);
      return;
    }
    bool is_what_others_had = request.original;
    if (request.original) {
      restored.histograms = originals(record, request.column);
    } else if (!request.file.empty()) {
      restored.histograms =
          read_transfer(request.file_text, request.file, request.column, record.info(), session.server());
    } else {
      Store& store = session.watch().store;
      EarlierVersions choice = earlier_versions(store, {store, record.table().server, request.table, request.column},
                                                request.version, session.watch().now());
      restored.histograms = std::move(choice.restorations);
      is_what_others_had = choice.is_what_others_had;
    }

    const auto is_corrected = [](const auto& index) { return index.second.custody.is_ours(); };
    if (restored.histograms.empty() && std::ranges::none_of(record.indexes(), is_corrected))
      throw Error("histkeeper keeps no histogram of " + request.table.text());
    const bool is_whole_table = request.column.empty();
    // The indexes come first, because loading a histogram may have InnoDB count them anew.
    if (request.original && is_whole_table) restored.figures = undo_figures(record, StatisticKind::Index);
    if (!restored.histograms.empty())
      restored.flush_failure = restore_histograms(record, restored.histograms, Purpose::Restore);
    if (!is_what_others_had || !is_whole_table) return;
    std::ranges::copy(undo_figures(record, StatisticKind::RowCount), std::back_inserter(restored.figures));
    if (request.original) pin_figures(record);
    restored.flush_failure = Installer(record, Purpose::Restore, Origin::Restore, "").flush();
    record.commit();
  });
  return restored;
}

}  // namespace histkeeper
