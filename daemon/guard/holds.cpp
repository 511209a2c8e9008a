#include "daemon/guard/holds.h"

#include <fmt/format.h>
#include <algorithm>
#include <set>

#include "daemon/attempt.h"
#include "daemon/install/installer.h"
#include "daemon/plan/back_off.h"
#include "daemon/plan/column_transitions.h"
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
  // Whoever has pinned or analyzed a column since has ended the hold.
  if (!state.is_with_guard()) return;
  if (placement == Placement::Released) {
    on_released(state);
    on_column_resumed(record.table());
  } else if (placement != Placement::HeldBack) {
    on_under_test(state, "the guard is testing whether its new histogram slows down statement " + statement);
  } else if (state.care == Care::UnderTest) {
    const Instant until =
        watch.now() + experiment.patience() +
        back_off((2 * state.hold.rollbacks) + 1, kFirstHoldPolls * watch.config->poll_interval, kLongestHold, 1);
    on_held_back(state, until, record.table().changes.total,
                 fmt::format("held back, as its new histogram slowed down statement {}; it is tried again when its "
                             "data has moved, from {} on",
                             statement, format_rfc3339(until)));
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
    if (column == nullptr || !record.state(*column).is_with_guard()) continue;
    const ColumnState& state = record.state(*column);
    const Placement placement = placements.emplace_back(column, experiment.placement(i)).second;
    const bool out = placement == Placement::Withdrawn || placement == Placement::HeldBack;
    const int64_t version = out ? state.review.earlier_version : state.hold.suspect_version;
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
      if (column.name != install.column || column.is_pinned() || column.is_with_guard()) continue;
      const auto exists = [&](int64_t version) {
        return version == 0 || watch.store.version(state.id, column.name, version);
      };
      const auto current = watch.store.version(state.id, column.name, column.version);
      const int64_t earlier = exists(install.earlier_version) ? install.earlier_version : column.review.earlier_version;
      const bool from_a_refresh =
          current ? current->is_sampled() || current->origin == Origin::Native : column.owner == Owner::Histkeeper;
      if (!from_a_refresh || !exists(earlier) || earlier == column.version) continue;
      on_suspected(column, earlier);
      watch.store.save(column);
      held.items.push_back(install);
    }
  }
  return held;
}

bool are_replaced(const Watch& watch, Inventory& inventory, const Installs& installs) {
  return std::ranges::all_of(installs.items, [&](const Install& install) {
    const auto table = inventory.tables().find(install.table);
    if (table == inventory.tables().end()) return false;
    return std::ranges::any_of(watch.store.columns(table->second.state.id), [&](const ColumnState& column) {
      const auto current = column.name == install.column
                               ? watch.store.version(column.table_id, column.name, column.version)
                               : std::nullopt;
      return current && current->origin == Origin::Found;
    });
  });
}

void place_histograms(const Watch& watch, Inventory& inventory, Poller& poller, const Experiment& experiment,
                      const std::string& statement, bool may_wait) {
  std::set<TableName> tables;
  for (const Install& suspect : experiment.suspects()) {
    if (inventory.tables().contains(suspect.table)) tables.insert(suspect.table);
  }
  // One table in use must not keep the others from being mended.
  std::optional<ServerError> first_failure;
  for (const TableName& name : tables) {
    Tracked& table = inventory.tables().at(name);
    const Stall stall =
        experiment.is_urgent() ? Stall{table.policy->max_rollback_stall, experiment.slow_call()} : Stall{};
    const auto failure = attempt([&] {
      work_on_table(
          watch, inventory, poller, name,
          [&](TableRecord& record) { place_in_table(watch, record, experiment, statement); }, stall);
      JobContext context = job_context(watch, poller, *table.policy);
      if (may_wait) context.stall = stall;
      flush_table(context, table.state);
    });
    if (failure && failure->ends_connection()) throw ServerError(*failure);
    if (!first_failure) first_failure = failure;
  }
  if (first_failure) throw ServerError(*first_failure);
}

std::string unblocking_sql(const Watch& watch, Inventory& inventory, Poller& poller, const Experiment& experiment) {
  std::map<TableName, Strings> waiting;
  for (const Install& suspect : experiment.withdrawn().items) {
    const auto table = inventory.tables().find(suspect.table);
    if (table == inventory.tables().end()) continue;
    if (table->second.state.pending.flush) waiting.try_emplace(suspect.table);
    for (const ColumnState& column : watch.store.columns(table->second.state.id)) {
      if (column.name == suspect.column && column.is_with_guard() && column.version != column.review.earlier_version)
        waiting[suspect.table].push_back(column.name);
    }
  }
  return join(waiting, " ",
              [&](const auto& entry) { return poller.server().statistics->unblocking_sql(entry.first, entry.second); });
}

void release_if_due(const Watch& watch, Tracked& table, ColumnState column) {
  const Policy& policy = *table.policy;
  const auto changed = static_cast<double>(table.state.changes.total - column.hold.changes_at_rollback);
  const bool moved =
      changed >= policy.stale_after(table.state.rows) ||
      ((changed > 0 || !table.state.last_poll.counted) && watch.now() >= column.hold.until + policy.max_age);
  // A column that is still under test has no wait: its table was hidden or excluded when the experiment ended.
  if (policy.guard == GuardMode::Rollback && column.care == Care::HeldBack &&
      (watch.now() < column.hold.until || !moved))
    return;
  on_released(column);
  on_hold_expired(table.state);
  on_revised(table.state);
  watch.store.transaction([&] {
    watch.store.save(column);
    watch.store.save(table.state);
  });
}

}  // namespace histkeeper
