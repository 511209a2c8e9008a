#include "daemon/install/undo.h"

#include "daemon/attempt.h"
#include "daemon/install/installer.h"
#include "daemon/plan/transitions.h"

namespace histkeeper {
namespace {

// A server that analyzes by itself keeps its own statistics, the newest of which a sample or a restore may have
// replaced.
Restoration newest_of_the_servers(TableRecord& record, const Column& column) {
  Store& store = record.context().store;
  for (const Version& version : store.versions(record.table().id)) {
    if (version.column != column.name || version.origin == Origin::Restore || version.is_sampled() ||
        version.signature != column.signature())
      continue;
    if (const auto body = store.version_body(version.table_id, column.name, version.version))
      return {column.name, from_body(*body), "restored the server's own statistics"};
  }
  return original_of(record, column);
}

}  // namespace

Undo plan_undo(TableRecord& record) {
  const StatisticsTraits traits = record.context().server.statistics->traits();
  Undo undo;
  for (const Column& column : record.info().columns) {
    const ColumnState& state = record.state(column);
    if (!state.touched || column.skipped) continue;
    const auto current = record.current_version(column);
    const bool has_one = !state.server_fingerprint.empty();
    if (traits.self_analyzing) {
      if (current ? current->origin == Origin::Restore || current->is_sampled() : state.pinned)
        undo.restorations.push_back(newest_of_the_servers(record, column));
      continue;
    }
    if (current && current->original) continue;
    Restoration original = original_of(record, column);
    if (has_one && (!current || current->origin == Origin::Found)) {
      undo.left.push_back({column.name, "someone else has installed it since"});
    } else if (original.histogram && traits.loading_obstacle) {
      undo.left.push_back({column.name, "the original cannot be put back, as " + *traits.loading_obstacle});
    } else if (has_one || original.histogram) {
      undo.restorations.push_back(std::move(original));
    }
  }
  return undo;
}

std::optional<ServerError> undo_unused(TableRecord& record) {
  if (record.context().server.statistics->traits().self_analyzing) return std::nullopt;
  std::vector<Restoration> restorations = plan_undo(record).restorations;
  std::erase_if(restorations, [&](const Restoration& restoration) {
    const ColumnState& state = record.state(record.info().column(restoration.column));
    return !state.unused || state.pinned || state.held;
  });
  for (Restoration& restoration : restorations)
    restoration.reason = "no statement uses " + restoration.column + "; " + restoration.reason;
  return restorations.empty() ? std::nullopt : restore_histograms(record, restorations, Purpose::Uninstall);
}

std::optional<ServerError> carry_out_undo(TableRecord& record, const Undo& undo) {
  auto flush_failure = undo.restorations.empty() ? attempt([&] { flush_table(record.context(), record.table()); })
                                                 : restore_histograms(record, undo.restorations, Purpose::Uninstall);
  for (const Column& column : record.info().columns) record.state(column).pinned = record.state(column).held = false;
  on_uninstalled(record.table());
  record.commit();
  return flush_failure;
}

}  // namespace histkeeper
