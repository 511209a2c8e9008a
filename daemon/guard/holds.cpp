#include "daemon/guard/holds.h"

#include <fmt/format.h>
#include <set>

#include "daemon/attempt.h"
#include "daemon/install/installer.h"
#include "daemon/plan/back_off.h"
#include "daemon/plan/transitions.h"
#include "daemon/table_job.h"

namespace histkeeper {
namespace {

using Placement = Experiment::Placement;

// In poll intervals: an hour by default. Each further rollback of the column makes it four times as long.
constexpr int kFirstHoldPolls = 360;
constexpr Duration kLongestHold = std::chrono::days(30);

void settle_placement(const Watch& watch, TableRecord& record, ColumnState& state, Placement placement,
                      const Experiment& experiment, const std::string& statement) {
  if (placement == Placement::Released) {
    state.held = false;
    state.verdict.clear();
    on_column_resumed(record.table());
  } else if (placement != Placement::HeldBack) {
    state.verdict = "the guard is testing whether its new histogram slows down statement " + statement;
  } else if (state.held_until == kNever) {
    const Duration wait =
        back_off((2 * state.rollbacks++) + 1, kFirstHoldPolls * watch.config->poll_interval, kLongestHold, 1);
    state.held_until = watch.now() + wait + experiment.patience();
    state.changes_at_rollback = record.table().changes.total;
    state.verdict = fmt::format(
        "held back, as version {} slowed down statement {}; it is tried again when its data has moved, from {} on",
        state.withdrawn_version, statement, format_rfc3339(state.held_until));
  }
}

void place_in_table(const Watch& watch, TableRecord& record, const Experiment& experiment,
                    const std::string& statement) {
  std::vector<std::pair<const Column*, Placement>> placements;
  std::vector<Change> changes;
  Strings moves;
  for (size_t i = 0; i < experiment.suspects().size(); ++i) {
    const Install& suspect = experiment.suspects()[i];
    const Column* column = suspect.table == record.table().name ? record.info().find(suspect.column) : nullptr;
    // Whoever has pinned or analyzed a column since has ended the hold.
    if (column == nullptr || !record.state(*column).held) continue;
    const ColumnState& state = record.state(*column);
    const Placement placement = placements.emplace_back(column, experiment.placement(i)).second;
    const bool out = placement == Placement::Withdrawn || placement == Placement::HeldBack;
    const int64_t version = out ? state.earlier_version : state.withdrawn_version;
    const auto histogram = version == state.version ? std::nullopt : record.stored(*column, version);
    if (version == state.version || (version > 0 && !histogram)) continue;
    changes.push_back({column, histogram, "", version});
    moves.push_back((out ? "withdrew " : "put back ") + column->name);
  }
  if (!changes.empty()) {
    Installer installer(record, Purpose::Rollback, Origin::Restore,
                        "the guard's experiment for statement " + statement);
    installer.log().detail = join(moves, ", ");
    if (!installer.run(changes)) throw Error(installer.log().detail.without_values());
  }
  for (const auto& [column, placement] : placements)
    settle_placement(watch, record, record.state(*column), placement, experiment, statement);
  on_columns_chosen(record.table(), std::ssize(record.wanted()));
  record.commit();
}

}  // namespace

Installs hold_columns(const Watch& watch, Inventory& inventory, Poller& poller, const Installs& installs) {
  Installs held;
  if (poller.server().statistics->traits().loading_obstacle) return held;
  for (const Install& install : installs.items) {
    const auto table = inventory.tables().find(install.table);
    if (table == inventory.tables().end()) continue;
    const TableState& state = table->second.state;
    if (table->second.policy->guard != GuardMode::Rollback || !table->second.policy->refresh || state.pinned) continue;
    for (ColumnState& column : watch.store.columns(state.id)) {
      if (column.name != install.column || column.pinned || column.held || !column.touched) continue;
      const auto exists = [&](int64_t version) {
        return version == 0 || watch.store.version(state.id, column.name, version);
      };
      const auto current = watch.store.version(state.id, column.name, column.version);
      if (exists(install.earlier_version)) column.earlier_version = install.earlier_version;
      if (!exists(column.earlier_version) || column.earlier_version == column.version ||
          (current && (current->origin == Origin::Restore || current->origin == Origin::Found)))
        continue;
      column.held = true;
      column.held_until = kNever;
      column.withdrawn_version = column.version;
      watch.store.save(column);
      held.items.push_back(install);
    }
  }
  return held;
}

void place_histograms(const Watch& watch, Inventory& inventory, Poller& poller, const Experiment& experiment,
                      const std::string& statement) {
  std::set<TableName> tables;
  for (const Install& suspect : experiment.suspects()) {
    if (inventory.tables().contains(suspect.table)) tables.insert(suspect.table);
  }
  for (const TableName& name : tables) {
    work_on_table(watch, inventory, poller, name,
                  [&](TableRecord& record) { place_in_table(watch, record, experiment, statement); });
  }
  // One table in use must not keep the others from being mended.
  std::optional<ServerError> deferred;
  for (const TableName& name : tables) {
    Tracked& table = inventory.tables().at(name);
    if (const auto failure = attempt([&] { flush_table(job_context(watch, poller, *table.policy), table.state); }))
      deferred = failure;
  }
  if (deferred) throw ServerError(*deferred);
}

void release_if_due(const Watch& watch, Tracked& table, ColumnState column) {
  const Policy& policy = *table.policy;
  const auto changed = static_cast<double>(table.state.changes.total - column.changes_at_rollback);
  const bool moved =
      changed >= policy.stale_after(table.state.rows) ||
      ((changed > 0 || !table.state.last_poll.counted) && watch.now() >= column.held_until + policy.max_age);
  // One that has no time was out of sight when its experiment ended.
  if (policy.guard == GuardMode::Rollback && column.held_until != kNever && (watch.now() < column.held_until || !moved))
    return;
  column.held = false;
  column.verdict.clear();
  on_hold_expired(table.state);
  on_revised(table.state);
  watch.store.transaction([&] {
    watch.store.save(column);
    watch.store.save(table.state);
  });
}

}  // namespace histkeeper
