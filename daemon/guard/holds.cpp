#include "daemon/guard/holds.h"

#include <algorithm>
#include <ranges>

#include <fmt/format.h>

#include "keeper/install/flush.h"
#include "keeper/install/installer.h"
#include "keeper/install/stored_figures.h"
#include "keeper/plan/column_transitions.h"
#include "keeper/plan/index_transitions.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

using Placement = Experiment::Placement;

bool is_out(Placement placement) { return placement == Placement::Withdrawn || placement == Placement::HeldBack; }

Installer installer_for(TableRecord& record, const std::string& statement) {
  return {record, Purpose::Rollback, Origin::Restore, "the guard's experiment for statement " + statement};
}

// Calls `visit` once for each table that is still watched, with the states of its statistics and its share of the
// installs.
void for_each_table(ServerSession& session, const Installs& installs,
                    const std::function<void(Tracked&, StatisticStates&, const std::vector<Install>&)>& visit) {
  std::map<TableName, std::vector<Install>> by_table;
  for (const Install& install : installs.items) by_table[install.table].push_back(install);
  for (const auto& [name, own] : by_table) {
    const auto table = session.inventory().tables().find(name);
    if (table == session.inventory().tables().end()) continue;
    StatisticStates states(session.watch().store, table->second.state.id);
    visit(table->second, states, own);
  }
}

void place_figures(TableRecord& record, const IndexState& state, bool out, const std::string& statement) {
  const Figures figures = out ? state.review.earlier : state.review.suspect;
  if (figures.differing_from(stored_figures(record, state.id())).empty()) return;
  Installer installer = installer_for(record, statement);
  installer.explain((out ? "withdrew " : "put back ") + state.id().text());
  installer.run(1, [&] { installer.store_figures(state.id(), figures); }, [](RefreshOutcome /*outcome*/) {});
}

// `placements` say for each column whether its suspect histogram is to be out.
void place_histograms(TableRecord& record, const std::vector<std::pair<const Column*, bool>>& placements,
                      const std::string& statement) {
  std::vector<Change> changes;
  Strings moves;
  for (const auto& [column, out] : placements) {
    const ColumnState& state = record.state(*column);
    const int64_t version = out ? state.review.earlier_version : state.review.suspect_version;
    const auto histogram = version == state.version ? std::nullopt : record.stored(*column, version);
    if (version == state.version || (version > 0 && !histogram)) continue;
    Change::IfRefused if_refused = out ? Change::IfRefused::Remove : Change::IfRefused::Rebuild;
    if (out && state.others_version != 0) if_refused = Change::IfRefused::Fail;
    changes.push_back({column, histogram, "", version, 0, if_refused, out && !state.custody.is_ours()});
    moves.push_back((out ? "withdrew " : "put back ") + column->name);
  }
  if (changes.empty()) return;
  Installer installer = installer_for(record, statement);
  installer.log().detail = join(moves, ", ");
  if (!installer.run(changes)) throw Error(installer.log().detail.without_values());
  for (const Change& change : changes) {
    ColumnState& state = record.state(*change.column);
    if (change.if_refused == Change::IfRefused::Remove && state.version == 0) on_withdrawn_to_none(state);
    if (change.is_experiment && state.version != change.version && record.is_refused(*change.column))
      offer_step(state.custody, CareStep::Release);
  }
}

// Others' sample may just have been unlucky, so a refresh may soon replace what has been put back. Where they have
// added the first histogram, one of histkeeper's would probably do the same harm.
void hold_culprit(const Watch& watch, TableRecord& record, const Experiment& experiment, const Install& culprit,
                  const std::string& statement) {
  Custody& custody = *record.states().custody(culprit.statistic);
  const CareCause cause{CareCause::Kind::SlowedStatement, statement};
  if (experiment.is_repeat() && !has_hold_ended(custody, record.table(), record.context().policy, watch.now())) {
    take_step(custody, CareStep::HoldBack, cause);
  } else if (culprit.changed_by == Changer::Others && culprit.earlier_version != 0 &&
             culprit.statistic.kind != StatisticKind::Index) {
    hold_back_until(custody, cause, record.table(), watch.now() + experiment.patience());
  } else {
    hold_back(custody, cause, record.table(), watch.now(), watch.config->poll_interval, experiment.patience());
  }
}

// It counts as a refresh, so that the guard judges the other statements around it.
void analyze_again(TableRecord& record, int sample_factor, const std::string& statement) {
  const Columns columns = record.wanted();
  Installer installer(record, Purpose::Refresh, Origin::Native, "the guard's experiment for statement " + statement);
  installer.explain(sample_factor == 1 ? "ANALYZE again"
                                       : fmt::format("ANALYZE with {} times the usual sample", sample_factor));
  const AnalyzeOptions options{.whole_table = !record.info().derived_statistics.empty(),
                               .sample_factor = sample_factor};
  installer.run(columns.size(), [&] { installer.analyze(columns, options); }, [](RefreshOutcome /*outcome*/) {});
}

void place_in_table(const Watch& watch, TableRecord& record, const Experiment& experiment,
                    const std::string& statement) {
  if (experiment.due_sample_factor() > 0) analyze_again(record, experiment.due_sample_factor(), statement);
  if (experiment.analyzes() > 0) return;
  // Whoever has pinned a statistic since has taken it from the guard.
  const auto held = [&](const Install& suspect) {
    Custody* custody = suspect.table == record.table().name ? record.states().custody(suspect.statistic) : nullptr;
    return custody != nullptr && custody->is_with_guard() ? custody : nullptr;
  };
  const std::vector<Install>& suspects = experiment.suspects();
  std::vector<std::pair<const Column*, bool>> histograms;
  for (size_t i = 0; i < suspects.size(); ++i) {
    if (held(suspects[i]) == nullptr) continue;
    const auto& [kind, name] = suspects[i].statistic;
    const bool out = is_out(experiment.placement(i));
    if (kind == StatisticKind::Histogram) {
      histograms.emplace_back(record.info().find(name), out);
    } else {
      place_figures(record, record.index(name), out, statement);
    }
  }
  place_histograms(record, histograms, statement);

  for (size_t i = 0; i < suspects.size(); ++i) {
    Custody* custody = held(suspects[i]);
    const Placement placement = experiment.placement(i);
    if (custody == nullptr || (placement != Placement::Released && placement != Placement::HeldBack)) continue;
    if (placement == Placement::Released) {
      take_step(*custody, CareStep::Release);
    } else if (custody->care == Care::UnderTest) {
      hold_culprit(watch, record, experiment, suspects[i], statement);
    }
    if (!suspects[i].statistic.is_histogram()) on_record_doubted(record.table());
    if (suspects[i].statistic.is_histogram() && placement == Placement::Released) on_column_resumed(record.table());
  }
  on_columns_chosen(record.table(), std::ssize(record.wanted()));
  record.commit();
}

}  // namespace

void hold_suspects(ServerSession& session, const std::vector<Suspect>& suspects, const std::string& statement) {
  const CareCause cause{CareCause::Kind::Testing, statement};
  Installs installs;
  for (const Suspect& suspect : suspects) installs.items.push_back(suspect.install);
  for_each_table(session, installs, [&](Tracked& table, StatisticStates& states, const std::vector<Install>& /*own*/) {
    for (const Suspect& suspect : suspects) {
      const StatisticId& id = suspect.install.statistic;
      if (suspect.install.table != table.state.name) continue;
      if (id.is_histogram()) {
        on_suspected(states.columns.at(id.name), suspect.install.earlier_version, cause);
      } else {
        on_suspected(states.index(id.name), suspect.earlier, suspect.present, cause);
      }
    }
    states.save(table.state);
  });
}

Installs left_in_place(ServerSession& session, const Experiment& experiment) {
  Installs left;
  const std::string release = session.inventory().server().release();
  for_each_table(session, {experiment.suspects()},
                 [&](Tracked& /*table*/, StatisticStates& states, const std::vector<Install>& own) {
                   for (const Install& suspect : own) {
                     const auto column = suspect.statistic.is_histogram() ? states.columns.find(suspect.statistic.name)
                                                                          : states.columns.end();
                     if (column != states.columns.end() && column->second.is_refused_by(release) &&
                         !column->second.custody.is_with_guard())
                       left.items.push_back(suspect);
                   }
                 });
  return left;
}

void place_suspects(ServerSession& session, const Experiment& experiment, const std::string& statement, bool may_wait) {
  // The likeliest come first, since each table may take a while.
  std::vector<TableName> tables;
  for (const Install& suspect : std::views::reverse(experiment.suspects())) {
    if (session.inventory().tables().contains(suspect.table) && std::ranges::count(tables, suspect.table) == 0)
      tables.push_back(suspect.table);
  }
  // One table in use must not keep the others from being mended.
  std::optional<ServerError> first_failure;
  for (const TableName& name : tables) {
    Tracked& table = session.inventory().tables().at(name);
    const Stall stall =
        experiment.is_urgent() ? Stall{table.policy->max_rollback_stall, experiment.slow_call(), true} : Stall{};
    const auto failure = attempt_in_table([&] {
      session.work_on(
          name, [&](TableRecord& record) { place_in_table(session.watch(), record, experiment, statement); }, stall);
      JobContext context = session.job_context(*table.policy);
      context.stall = may_wait ? stall : Stall{};
      flush_table(context, table.state);
    });
    if (!first_failure) first_failure = failure;
  }
  if (first_failure) throw ServerError(*first_failure);
}

std::string unblocking_sql(ServerSession& session, const Experiment& experiment) {
  Server& server = session.server();
  if (experiment.analyzes() > 0) return server.statistics->larger_sample_sql(experiment.suspects().back().table, {}, 1);
  Strings statements;
  for_each_table(session, experiment.withdrawn(),
                 [&](Tracked& table, StatisticStates& states, const std::vector<Install>& own) {
                   Strings columns;
                   for (const Install& suspect : own) {
                     const auto& [kind, name] = suspect.statistic;
                     if (kind == StatisticKind::Index)
                       statements.push_back(server.indexes->unblocking_sql(suspect.table, name));
                     if (kind != StatisticKind::Histogram || !states.columns.contains(name)) continue;
                     const ColumnState& column = states.columns.at(name);
                     if (column.custody.is_with_guard() && column.version != column.review.earlier_version)
                       columns.push_back(name);
                   }
                   if (table.state.pending.flush || !columns.empty())
                     statements.push_back(server.statistics->unblocking_sql(table.state.name, columns));
                 });
  std::erase(statements, "");
  return join(statements, " ");
}

void release_due_statistics(ServerSession& session, bool is_experimenting) {
  const Watch& watch = session.watch();
  Installs due;
  for (const auto& [name, id, custody] : watch.store.guarded_statistics(watch.settings.name)) {
    const auto table = session.inventory().tables().find(name);
    if (table == session.inventory().tables().end()) continue;
    if (custody.care == Care::HeldBack
            ? has_hold_ended(custody, table->second.state, *table->second.policy, watch.now())
            : custody.care == Care::UnderTest && !is_experimenting)
      due.items.push_back({name, id});
  }
  for_each_table(session, due, [&](Tracked& table, StatisticStates& states, const std::vector<Install>& own) {
    for (const Install& install : own) {
      take_step(*states.custody(install.statistic), CareStep::Release);
      on_hold_expired(table.state, install.statistic.kind);
    }
    states.save(table.state);
  });
}

}  // namespace histkeeper
