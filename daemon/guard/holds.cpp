#include "daemon/guard/holds.h"

#include <fmt/format.h>
#include <algorithm>
#include <set>

#include "keeper/install/flush.h"
#include "keeper/install/installer.h"
#include "keeper/plan/back_off.h"
#include "keeper/plan/column_transitions.h"
#include "keeper/plan/index_transitions.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

using Placement = Experiment::Placement;

bool is_out(Placement placement) { return placement == Placement::Withdrawn || placement == Placement::HeldBack; }

Instant end_of_hold(const Watch& watch, const Experiment& experiment, int64_t rollbacks) {
  return watch.now() + experiment.patience() + hold_length(watch.config->poll_interval, rollbacks);
}

std::string hold_text(std::string_view culprit, const std::string& statement, Instant until) {
  return fmt::format("its {} slowed down statement {}; it is tried again when its data has moved, from {} on", culprit,
                     statement, format_rfc3339(until));
}

Installer installer_for(TableRecord& record, const std::string& statement) {
  return {record, Purpose::Rollback, Origin::Restore, "the guard's experiment for statement " + statement};
}

// Nothing if the install is not of a histogram, or its table or column has gone.
std::optional<ColumnState> column_of(const Watch& watch, Inventory& inventory, const Install& install) {
  const auto table = inventory.tables().find(install.table);
  if (table == inventory.tables().end()) return std::nullopt;
  for (ColumnState& column : watch.store.columns(table->second.state.id)) {
    if (install.is_histogram_of(column.name)) return std::move(column);
  }
  return std::nullopt;
}

std::optional<IndexState> index_of(const Watch& watch, Inventory& inventory, const Install& install) {
  const auto table = inventory.tables().find(install.table);
  if (table == inventory.tables().end() || !install.is_of_index()) return std::nullopt;
  for (IndexState& index : watch.store.indexes(table->second.state.id)) {
    if (index.name == install.index) return std::move(index);
  }
  return std::nullopt;
}

// These two return whether it could be withdrawn.
bool hold(const Watch& watch, ColumnState column, int64_t earlier_version, bool can_load) {
  if (column.is_pinned() || column.is_barred() || column.is_with_guard()) return false;
  const auto exists = [&](int64_t version) {
    return version == 0 || watch.store.version(column.table_id, column.name, version);
  };
  const auto current = watch.store.version(column.table_id, column.name, column.version);
  const int64_t earlier = exists(earlier_version) ? earlier_version : column.review.earlier_version;
  const bool from_a_refresh =
      current ? current->is_sampled() || current->origin == Origin::Native : column.owner == Owner::Histkeeper;
  if (!from_a_refresh || !exists(earlier) || earlier == column.version) return false;
  // Where the server loads no histogram of the column, the only way back is to remove one that histkeeper has added.
  if (!can_load && column.others_version != 0) return false;
  on_suspected(column, can_load ? earlier : 0);
  watch.store.save(column);
  return true;
}

bool hold(const Watch& watch, IndexState index) {
  if (index.care != IndexCare::Corrected || index.ours.empty()) return false;
  on_suspected(index);
  watch.store.save(index);
  return true;
}

void place_index(const Watch& watch, TableRecord& record, const Index& index, Placement placement,
                 const Experiment& experiment, const std::string& statement) {
  IndexState& state = record.index(index.name);
  if (!state.is_with_guard()) return;
  const Figures figures = is_out(placement) ? state.review.earlier : state.review.suspect;
  if (!figures.differing_from(record.context().server.indexes->read(record.info())[index.name].stored).empty()) {
    Installer installer = installer_for(record, statement);
    installer.explain((is_out(placement) ? "withdrew index " : "put back index ") + index.name);
    installer.run(1, [&] { installer.store_figures(index, figures); }, [](RefreshOutcome /*outcome*/) {});
  }
  if (placement == Placement::Released) on_released(state);
  if (placement == Placement::HeldBack && state.care == IndexCare::UnderTest) {
    const Instant until = end_of_hold(watch, experiment, state.hold.rollbacks);
    on_held_back(state, until, record.table().changes.total, hold_text("true figure", statement, until));
  }
  if (placement == Placement::Released || placement == Placement::HeldBack) on_record_doubted(record.table());
}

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
    const Instant until = end_of_hold(watch, experiment, state.hold.rollbacks);
    on_held_back(state, until, record.table().changes.total,
                 "held back, as " + hold_text("new histogram", statement, until));
  }
}

void place_in_table(const Watch& watch, TableRecord& record, const Experiment& experiment,
                    const std::string& statement) {
  std::vector<std::pair<const Column*, Placement>> placements;
  std::vector<Change> changes;
  Strings moves;
  for (size_t i = 0; i < experiment.suspects().size(); ++i) {
    const Install& suspect = experiment.suspects()[i];
    if (suspect.table != record.table().name) continue;
    if (const Index* index = record.info().find_index(suspect.index))
      place_index(watch, record, *index, experiment.placement(i), experiment, statement);
    const Column* column = suspect.is_of_index() ? nullptr : record.info().find(suspect.column);
    if (column == nullptr || !record.state(*column).is_with_guard()) continue;
    const ColumnState& state = record.state(*column);
    const Placement placement = placements.emplace_back(column, experiment.placement(i)).second;
    const bool out = is_out(placement);
    const int64_t version = out ? state.review.earlier_version : state.hold.suspect_version;
    const auto histogram = version == state.version ? std::nullopt : record.stored(*column, version);
    if (version == state.version || (version > 0 && !histogram)) continue;
    Change::IfRefused if_refused = out ? Change::IfRefused::Remove : Change::IfRefused::Rebuild;
    if (out && state.others_version != 0) if_refused = Change::IfRefused::Fail;
    changes.push_back({column, histogram, "", version, 0, if_refused});
    moves.push_back((out ? "withdrew " : "put back ") + column->name);
  }
  if (!changes.empty()) {
    Installer installer = installer_for(record, statement);
    installer.log().detail = join(moves, ", ");
    if (!installer.run(changes)) throw Error(installer.log().detail.without_values());
  }
  for (const Change& change : changes) {
    ColumnState& state = record.state(*change.column);
    if (change.if_refused == Change::IfRefused::Remove && state.version == 0) on_withdrawn_to_none(state);
  }
  for (const auto& [column, placement] : placements)
    settle_placement(watch, record, record.state(*column), placement, experiment, statement);
  on_columns_chosen(record.table(), std::ssize(record.wanted()));
  record.commit();
}

}  // namespace

Installs hold_suspects(ServerSession& session, const Installs& installs) {
  const Watch& watch = session.watch();
  Inventory& inventory = session.inventory();
  Installs held;
  const StatisticsTraits traits = session.server().statistics->traits();
  if (traits.has_no_way_back()) return held;
  for (const Install& install : installs.items) {
    const auto table = inventory.tables().find(install.table);
    if (table == inventory.tables().end()) continue;
    const TableState& state = table->second.state;
    if (table->second.policy->guard != GuardMode::Rollback || !table->second.policy->refresh || state.pinned) continue;
    const auto column = column_of(watch, inventory, install);
    const auto index = index_of(watch, inventory, install);
    const bool can_load = !traits.loading_obstacle && column && !column->is_refused_by(inventory.server().release());
    if ((column && hold(watch, *column, install.earlier_version, can_load)) || (index && hold(watch, *index)))
      held.items.push_back(install);
  }
  return held;
}

bool are_replaced(const Watch& watch, Inventory& inventory, const Installs& installs) {
  return std::ranges::all_of(installs.items, [&](const Install& install) {
    if (const auto index = index_of(watch, inventory, install)) return index->ours.empty();
    const auto column = column_of(watch, inventory, install);
    const auto current = column ? watch.store.version(column->table_id, column->name, column->version) : std::nullopt;
    return current && current->origin == Origin::Found;
  });
}

void place_suspects(ServerSession& session, const Experiment& experiment, const std::string& statement, bool may_wait) {
  const Watch& watch = session.watch();
  Inventory& inventory = session.inventory();
  std::set<TableName> tables;
  for (const Install& suspect : experiment.suspects()) {
    if (inventory.tables().contains(suspect.table)) tables.insert(suspect.table);
  }
  // One table in use must not keep the others from being mended.
  std::optional<ServerError> first_failure;
  for (const TableName& name : tables) {
    Tracked& table = inventory.tables().at(name);
    const Stall stall =
        experiment.is_urgent() ? Stall{table.policy->max_rollback_stall, experiment.slow_call(), true} : Stall{};
    const auto failure = attempt_in_table([&] {
      session.work_on(name, [&](TableRecord& record) { place_in_table(watch, record, experiment, statement); }, stall);
      JobContext context = session.job_context(*table.policy);
      context.stall = may_wait ? stall : Stall{};
      flush_table(context, table.state);
    });
    if (!first_failure) first_failure = failure;
  }
  if (first_failure) throw ServerError(*first_failure);
}

std::string unblocking_sql(ServerSession& session, const Experiment& experiment) {
  const Watch& watch = session.watch();
  Inventory& inventory = session.inventory();
  std::map<TableName, Strings> waiting;
  Strings statements;
  for (const Install& suspect : experiment.withdrawn().items) {
    const auto table = inventory.tables().find(suspect.table);
    if (table == inventory.tables().end()) continue;
    if (table->second.state.pending.flush) waiting.try_emplace(suspect.table);
    const auto column = column_of(watch, inventory, suspect);
    if (column && column->is_with_guard() && column->version != column->review.earlier_version)
      waiting[suspect.table].push_back(column->name);
    if (suspect.is_of_index())
      statements.push_back(session.server().indexes->unblocking_sql(suspect.table, suspect.index));
  }
  for (const auto& [table, columns] : waiting)
    statements.push_back(session.server().statistics->unblocking_sql(table, columns));
  std::erase(statements, "");
  return join(statements, " ");
}

void release_indexes(const Watch& watch) {
  for (auto& [table, index] : watch.store.guarded_indexes(watch.settings.name)) {
    if (index.care != IndexCare::UnderTest) continue;
    on_released(index);
    watch.store.save(index);
  }
}

void release_if_due(const Watch& watch, Tracked& table, ColumnState column) {
  const Policy& policy = *table.policy;
  const auto changed = static_cast<double>(table.state.changes.total - column.hold.changes_at_rollback);
  const bool moved =
      changed >= policy.stale_after(table.state.rows) ||
      ((changed > 0 || !table.state.last_poll.counted) && watch.now() >= column.hold.until + policy.max_age);
  // A column that is still under test has no wait: its table was hidden or excluded when the experiment ended.
  if ((policy.guard == GuardMode::Rollback || column.hold.by_trial) && column.care == Care::HeldBack &&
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
