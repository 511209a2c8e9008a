#include "keeper/install/undo.h"

#include <fmt/format.h>
#include <algorithm>

#include "keeper/install/flush.h"
#include "keeper/install/installer.h"
#include "keeper/plan/column_transitions.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

void plan_column(TableRecord& record, const Column& column, Undo& undo) {
  const StatisticsTraits traits = record.context().server.statistics->traits();
  const ColumnState& state = record.state(column);
  const bool has_one = !state.server_fingerprint.empty();
  const int64_t version = state.others_version.value_or(0);
  const bool fits = record.stored(column, version).has_value();
  Restoration restoration{
      column.name, others_histogram(record, column, version),
      traits.analyze_is_final ? "restored the server's own statistics" : "restored what it had before", true};
  if (!state.others_version || (fits && !restoration.histogram)) {
    if (!has_one) return;
    undo.remaining.push_back(
        {column.name,
         fmt::format("only the store that first replaced it knows what it had before; run uninstall with that "
                     "store, or `histkeeper restore {}.{} --original` to remove it",
                     record.table().name.text(), column.name)});
    return;
  }
  if (!fits) {
    restoration.reason = version == 0 ? "removed its histogram, as it had none before"
                                      : "removed its histogram, as the earlier one was made before its type changed";
  } else if (column.skipped && !traits.loads_skipped_columns) {
    restoration = {column.name, std::nullopt,
                   "removed its histogram; the server takes no other, as " + *column.skipped};
  } else if (state.is_barred()) {
    undo.remaining.push_back({column.name, "the column is " + state.explanation});
    return;
  } else if (traits.has_no_way_back()) {
    undo.remaining.push_back({column.name, "the earlier one cannot be put back, as " + *traits.loading_obstacle +
                                               "; replace it by an ANALYZE of your own"});
    return;
  }
  if (has_one || restoration.histogram) undo.restorations.push_back(std::move(restoration));
}

}  // namespace

Undo plan_undo(TableRecord& record) {
  Server& server = record.context().server;
  Undo undo;
  for (const Column& column : record.info().columns) {
    const Owner owner = record.state(column).owner;
    if (owner == Owner::Histkeeper) plan_column(record, column, undo);
    if (owner != Owner::Others || server.statistics->traits().analyzes_by_itself) continue;
    const auto current = record.current_version(column);
    if (current ? !current->original : !record.state(column).server_fingerprint.empty())
      undo.left.push_back({column.name, "someone else has installed it since"});
  }
  if (const auto& ours = record.table().row_count.ours) {
    const auto stored = server.row_counts->stored(record.info());
    undo.puts_row_count_back = stored && stored->figure == *ours;
  }
  const auto is_corrected = [](const auto& index) { return !index.second.ours.empty(); };
  if (std::ranges::none_of(record.indexes(), is_corrected)) return undo;
  for (const auto& [name, reading] : server.indexes->read(record.info())) {
    if (!record.index(name).ours.shared_with(reading.stored).empty()) undo.indexes.push_back(name);
  }
  return undo;
}

void undo_indexes(TableRecord& record) {
  Installer installer(record, Purpose::Uninstall, Origin::Restore, "");
  for (const Index& index : record.info().indexes) {
    if (record.indexes().contains(index.name)) installer.put_figures_back(index);
  }
}

std::optional<ServerError> undo_unused(TableRecord& record) {
  if (record.context().server.statistics->traits().expects_statistics) return std::nullopt;
  Undo undo;
  for (const Column& column : record.info().columns) {
    const ColumnState& state = record.state(column);
    if (state.care == Care::Unused && state.owner == Owner::Histkeeper) plan_column(record, column, undo);
  }
  for (Restoration& restoration : undo.restorations)
    restoration.reason = "no statement uses " + restoration.column + "; " + restoration.reason;
  return undo.restorations.empty() ? std::nullopt : restore_histograms(record, undo.restorations, Purpose::Uninstall);
}

std::optional<ServerError> undo_row_count(TableRecord& record) {
  if (!record.table().row_count.ours) return std::nullopt;
  Installer installer(record, Purpose::Restore, Origin::Restore, "");
  installer.put_row_count_back();
  return installer.flush();
}

std::optional<ServerError> carry_out_undo(TableRecord& record, Undo& undo) {
  Installer(record, Purpose::Uninstall, Origin::Restore, "").put_row_count_back();
  undo_indexes(record);
  record.indexes().clear();
  auto flush_failure = undo.restorations.empty() ? attempt([&] { flush_table(record.context(), record.table()); })
                                                 : restore_histograms(record, undo.restorations, Purpose::Uninstall);
  for (const Column& column : record.info().columns)
    on_uninstalled(record.state(column), std::ranges::count(undo.remaining, column.name, &Undo::Left::column) == 0);
  on_uninstalled(record.table());
  record.commit();
  return flush_failure;
}

void undo_trial(TableRecord& record) {
  if (!record.table().pending.trial_undo) return;
  Installer installer(record, Purpose::Trial, Origin::Sample, "");
  installer.end_trial(record.info().column_names());
  Strings figures = {""};
  for (const Index& index : record.info().indexes) figures.push_back(index.name);
  installer.end_trial_of_figures(figures);
  flush_table(record.context(), record.table());
  on_trial_undone(record.table());
  record.commit();
}

}  // namespace histkeeper
