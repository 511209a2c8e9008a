#include "keeper/install/undo.h"

#include <fmt/format.h>
#include <algorithm>

#include "keeper/install/flush.h"
#include "keeper/install/installer.h"
#include "keeper/install/stored_figures.h"
#include "keeper/plan/column_transitions.h"
#include "keeper/plan/custody_text.h"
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
  } else if (state.custody.is_barred()) {
    undo.remaining.push_back({column.name, "the column is " + care_text(state)});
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
    const Owner owner = record.custody(column).owner;
    if (owner == Owner::Histkeeper) plan_column(record, column, undo);
    if (owner != Owner::Others || server.statistics->traits().analyzes_by_itself) continue;
    const auto current = record.current_version(column);
    if (current ? !current->original : !record.state(column).server_fingerprint.empty())
      undo.left.push_back({column.name, "someone else has installed it since"});
  }
  for (const auto& [name, state] : record.indexes()) {
    if (!our_stored_figures(record, state).empty()) undo.figures.push_back(state.id());
  }
  return undo;
}

std::vector<StatisticId> undo_figures(TableRecord& record, StatisticKind kind) {
  std::vector<StatisticId> changed;
  Installer installer(record, Purpose::Uninstall, Origin::Restore, "");
  for (auto& [name, state] : record.indexes()) {
    if (state.id().kind == kind && installer.put_figures_back(state)) changed.push_back(state.id());
  }
  return changed;
}

std::optional<ServerError> undo_unused(TableRecord& record) {
  if (record.context().server.statistics->traits().expects_statistics) return std::nullopt;
  Undo undo;
  for (const Column& column : record.info().columns) {
    const ColumnState& state = record.state(column);
    if (state.custody.care == Care::Unused && state.custody.is_ours()) plan_column(record, column, undo);
  }
  for (Restoration& restoration : undo.restorations)
    restoration.reason = "no statement uses " + restoration.column + "; " + restoration.reason;
  return undo.restorations.empty() ? std::nullopt : restore_histograms(record, undo.restorations, Purpose::Uninstall);
}

std::optional<ServerError> carry_out_undo(TableRecord& record, Undo& undo) {
  for (const StatisticKind kind : {StatisticKind::RowCount, StatisticKind::Index}) undo_figures(record, kind);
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
  std::set<StatisticId> tried;
  for (const JournalEntry& entry : record.context().store.journal(record.table().id)) tried.insert(entry.statistic);
  Installer(record, Purpose::Trial, Origin::Sample, "").end_trial(tried);
  flush_table(record.context(), record.table());
  on_trial_undone(record.table());
  record.commit();
}

}  // namespace histkeeper
