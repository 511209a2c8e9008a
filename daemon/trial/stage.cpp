#include "daemon/trial/stage.h"

#include "daemon/attempt.h"

namespace histkeeper {
namespace {

// How long a try waits for a table that is in use.
constexpr Duration kTryPatience = std::chrono::seconds(10);
constexpr Duration kTryPause = std::chrono::milliseconds(200);

Installer trial_installer(TableRecord& record) { return {record, Purpose::Trial, Origin::Sample, "a trial"}; }

}  // namespace

void patiently(const Watch& watch, const std::function<void()>& step) {
  std::optional<Duration> first_refusal;
  while (const auto failure = attempt(step)) {
    Clock& clock = watch.options.clock;
    if (!first_refusal) first_refusal = clock.uptime();
    if (failure->kind() != ServerError::Kind::Busy || clock.uptime() - *first_refusal > kTryPatience ||
        !clock.sleep(kTryPause, watch.stop))
      throw ServerError(*failure);
  }
}

Change TrialCandidate::change_in(const TableRecord& record, const Remark& reason) const {
  const Column* now = record.info().find(column->name);
  if (now == nullptr || now->signature() != column->signature()) throw Error(text() + " has changed during the trial");
  return {now, proposed, reason, 0, table_rows};
}

void Stage::arrange(TableRecord& record, const Choice& changed, const Choice& installed) {
  std::vector<Change> coming;
  Strings going;
  for (const size_t number : changed) {
    const TrialCandidate& candidate = candidates_[number];
    installed.contains(number) ? coming.push_back(candidate.change_in(record, "a trial"))
                               : going.push_back(candidate.column->name);
  }
  Installer installer = trial_installer(record);
  if (!going.empty()) installer.end_trial(going);
  installer.install(coming);
  if (const auto failure = installer.flush()) throw ServerError(*failure);
  // The first load may have set the row count back, and the queries are to differ by their histograms alone.
  RowCounts& row_counts = *record.context().server.row_counts;
  const TableInfo& before = *candidates_[*changed.begin()].table;
  if (row_counts.is_reset_by_loads(before) && counted_.insert(before.name).second &&
      is_miscounted(row_counts, before, before.rows))
    installer.recount();
}

void Stage::with_hidden(const Choice& installed, const std::function<void()>& work) {
  struct Table {
    TableRecord record;
    std::vector<Change> changes;
    Columns analyzed;
  };
  std::map<TableName, Table> tables;
  for (const size_t number : installed) {
    const TrialCandidate& candidate = candidates_[number];
    if (!tables.contains(candidate.table->name))
      tables.emplace(candidate.table->name, Table{session_.record_of(*candidate.table)});
    Table& table = tables.at(candidate.table->name);
    const Change change = candidate.change_in(table.record, "a trial");
    candidate.native ? table.analyzed.push_back(change.column) : table.changes.push_back(change);
  }
  std::function<void()> run = [&] {
    session_.poller().server().runner->privately([&] {
      for (auto& [name, table] : tables) trial_installer(table.record).try_privately(table.changes, table.analyzed);
      work();
    });
  };
  for (auto& [name, table] : tables) {
    if (!table.analyzed.empty())
      run = [&record = table.record, run] { trial_installer(record).keeping_row_count(run); };
  }
  run();
}

void Stage::with(const Choice& relevant, const Choice& installed, const std::function<void()>& work) {
  if (session_.poller().server().runner->can_hide_changes()) {
    patiently(session_.watch(), [&] { with_hidden(installed, work); });
    return;
  }
  std::map<TableName, Choice> changed;
  for (const size_t number : relevant) {
    if (installed.contains(number) != installed_.contains(number))
      changed[candidates_[number].table->name].insert(number);
  }
  const Watch& watch = session_.watch();
  for (const auto& entry : changed) {
    const auto step = [&] {
      session_.work_on(entry.first, [&](TableRecord& record) { arrange(record, entry.second, installed); });
    };
    if (const auto failure = attempt([&] { patiently(watch, step); }))
      throw ServerError(failure->kind(), entry.first.text() + " cannot be tried: " + failure->what());
    for (const size_t number : entry.second) {
      if (installed_.erase(number) == 0) installed_.insert(number);
    }
  }
  patiently(watch, work);
}

}  // namespace histkeeper
