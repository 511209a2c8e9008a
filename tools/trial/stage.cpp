#include "tools/trial/stage.h"

#include <algorithm>

#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

Installer trial_installer(TableRecord& record) { return {record, Purpose::Trial, Origin::Sample, "a trial"}; }

}  // namespace

// The first load may set the row count back, and the queries are to differ by the candidates alone.
bool Stage::recount_if_set_back(Installer& installer, const TableInfo& before) {
  RowCounts& row_counts = *session_.server().row_counts;
  return row_counts.is_reset_by_loads(before) && counted_.insert(before.name).second &&
         is_miscounted(row_counts, before, before.rows) && installer.recount();
}

void Stage::place_histograms(Installer& installer, TableRecord& record, const Choice& coming) {
  std::vector<Change> changes;
  Columns analyzed;
  placing_.clear();
  for (const size_t number : coming) {
    if (!candidates_[number].is_of_column()) continue;
    Change change = candidates_[number].change_in(record, "a trial");
    candidates_[number].native ? analyzed.push_back(change.column) : changes.push_back(std::move(change));
    placing_.insert(number);
  }
  const auto place = [&] {
    installer.install(changes);
    if (!analyzed.empty()) installer.analyze(analyzed);
  };
  const auto failure = attempt([&] { record.context().server.statistics->together(place); });
  if (!failure) return;
  for (const size_t number : placing_) {
    if (failure->kind() == ServerError::Kind::Statement &&
        candidates_[number].column->name == installer.failed_column())
      refused_ = number;
  }
  throw ServerError(*failure);
}

void Stage::arrange(TableRecord& record, const Choice& going, const Choice& coming) {
  Installer installer = trial_installer(record);
  std::set<StatisticId> ending;
  for (const size_t number : going) ending.insert(candidates_[number].statistic());
  if (!ending.empty()) installer.end_trial(ending);

  place_histograms(installer, record, coming);
  Choice stored = coming;
  // A recount overwrites the figures that are on trial.
  if (!placing_.empty() && recount_if_set_back(installer, *candidates_[*coming.begin()].table))
    stored = united(stored, by_table(candidates_, installed_)[record.table().name]);
  for (const size_t number : stored) {
    const TrialCandidate& candidate = candidates_[number];
    if (candidate.is_of_column()) continue;
    placing_ = {number};
    if (candidate.is_of_index()) {
      const Figures cells = candidate.figures_in(record).second;
      installer.store_figures(candidate.statistic(), cells);
      figures_[number] = cells;
    } else {
      installer.store_row_count(candidate.table_rows);
    }
  }
  placing_ = coming;
  if (const auto failure = installer.flush()) throw ServerError(*failure);
}

// What DDL defines is built last, as it is when a person runs it after the rest has been applied.
void Stage::place_privately(TableRecord& record, const Choice& installed) {
  std::vector<Change> changes;
  Columns analyzed;
  std::optional<double> rows;
  for (const size_t number : installed) {
    const TrialCandidate& candidate = candidates_[number];
    placing_ = {number};
    if (candidate.kind == TrialCandidate::Kind::Definition) {
      record.context().server.runner->define(candidate.definition.sql, candidate.schemas);
      for (const std::string& name : candidate.definition.columns) analyzed.push_back(&record.info().column(name));
    } else if (candidate.native) {
      analyzed.push_back(candidate.change_in(record, "").column);
    } else if (candidate.is_of_column()) {
      changes.push_back(candidate.change_in(record, "a trial"));
    } else {
      rows = candidate.table_rows;
    }
  }
  std::ranges::sort(analyzed);
  analyzed.erase(std::unique(analyzed.begin(), analyzed.end()), analyzed.end());
  placing_ = installed;
  trial_installer(record).try_privately(changes, analyzed, rows);
}

void Stage::with_hidden(const Choice& installed, const std::function<void()>& work) {
  const std::map<TableName, Choice> tables = by_table(candidates_, installed);
  std::map<TableName, TableRecord> records;
  // The daemon goes on while the query runs. The next turn is taken after the transaction, which must not wait for it.
  std::function<void()> run = [&] {
    run_then(
        [&] {
          session_.server().runner->privately([&] {
            for (const auto& [name, own] : tables) place_privately(records.at(name), own);
            placing_.clear();
            session_.end_turn();
            work();
          });
        },
        [&] { session_.take_turn(Stop::never()); });
  };
  for (const auto& [name, own] : tables) {
    TableRecord& record = records.emplace(name, session_.record_of(*candidates_[*own.begin()].table)).first->second;
    const auto analyzes = [&](size_t number) {
      return candidates_[number].native || candidates_[number].kind == TrialCandidate::Kind::Definition;
    };
    if (std::ranges::any_of(own, analyzes)) run = [&record, run] { trial_installer(record).keeping_row_count(run); };
  }
  run();
}

bool Stage::notice_overwritten(const Choice& wanted) {
  bool has_found = false;
  for (const size_t number : shared(wanted, installed_)) {
    const TrialCandidate& candidate = candidates_[number];
    IndexStatistics* indexes = session_.server().indexes.get();
    if (!candidate.is_of_index() || !indexes->is_lost_by_recounts()) continue;
    IndexReadings readings;
    patiently(session_.watch(), [&] { readings = indexes->read(*candidate.table); });
    const Figures& stored = readings[candidate.index].stored;
    const auto is_gone = [&](const auto& cell) { return !cell.second.empty() && stored.of(cell.first) != cell.second; };
    if (std::ranges::none_of(figures_.at(number).cells, is_gone)) continue;
    installed_.erase(number);
    doubtful_.insert(number);
    has_found = true;
  }
  return has_found;
}

void Stage::with(const Choice& relevant, const Choice& installed, const std::function<void()>& work) {
  const Choice wanted = usable_among(candidates_, installed);
  placing_.clear();
  if (session_.server().runner->can_hide_changes()) {
    patiently(session_.watch(), [&] { session_.in_turn(session_.watch().stop, [&] { with_hidden(wanted, work); }); });
    return;
  }
  refused_.reset();
  if (const auto failure = attempt([&] { with_visible(relevant, wanted, work); })) {
    if (!refused_) throw ServerError(*failure);
    candidates_[*refused_].obstacle = failure->what();
    with(relevant, installed, work);
    return;
  }
  if (notice_overwritten(wanted)) with_visible(relevant, wanted, work);
}

void Stage::with_visible(const Choice& relevant, const Choice& wanted, const std::function<void()>& work) {
  const Watch& watch = session_.watch();
  for (const auto& entry : by_table(candidates_, relevant)) {
    Choice going = shared(entry.second, united(installed_, doubtful_));
    Choice coming = shared(entry.second, wanted);
    for (const size_t staying : shared(coming, installed_)) {
      going.erase(staying);
      coming.erase(staying);
    }
    if (going.empty() && coming.empty()) continue;
    std::erase_if(installed_, [&](size_t number) { return going.contains(number); });
    doubtful_ = united(doubtful_, united(going, coming));
    // What a try that gave way has left in place is taken back first, so that the journal keeps what it replaced.
    const auto step = [&] {
      const Choice leaving = std::exchange(going, united(going, coming));
      session_.work_on(entry.first, [&](TableRecord& record) { arrange(record, leaving, coming); });
    };
    if (const auto failure = attempt([&] { patiently(watch, step); }))
      throw ServerError(failure->kind(), (refused_ ? "" : entry.first.text() + " cannot be tried: ") + failure->what());
    installed_ = united(installed_, coming);
    std::erase_if(doubtful_, [&](size_t number) { return entry.second.contains(number); });
  }
  placing_.clear();
  patiently(watch, work);
}

}  // namespace histkeeper
