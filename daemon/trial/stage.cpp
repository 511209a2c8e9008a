#include "daemon/trial/stage.h"

#include <algorithm>
#include <filesystem>

#include "daemon/attempt.h"
#include "daemon/connect.h"
#include "daemon/plan/transitions.h"

namespace histkeeper {
namespace {

// A flush gives way to any query on the table. These make ten seconds.
constexpr int kTrialFlushTries = 40;
constexpr Duration kTrialFlushPause = std::chrono::milliseconds(200);
// Beyond the error of InnoDB's own count.
constexpr double kLostRowCount = 1.25;

void flush_patiently(Server& server, const TableName& table, Clock& clock, const Stop& stop) {
  for (int tries = kTrialFlushTries; !server.statistics->flush(table); --tries) {
    if (tries == 1 || !clock.sleep(kTrialFlushPause, stop))
      throw ServerError(ServerError::Kind::Busy,
                        table.text() + " is in use all the time, so the optimizer cannot reread its histograms");
  }
}

void put_histogram(Statistics& statistics, const TableInfo& table, const Column& column,
                   const std::optional<InstalledHistogram>& histogram, LoadOptions options) {
  options.replicate = false;
  options.on_trial = true;
  histogram ? statistics.load(table, column, *histogram, options) : statistics.unload(table, column, options);
}

void undo_table_trial(TableRecord& record) {
  const JobContext& context = record.context();
  Statistics& statistics = *context.server.statistics;
  record.define(context.server.catalog->describe(record.table().name));
  const auto before = statistics.fingerprints(record.info());
  const auto fingerprint = [](const auto& all, const Column& column) {
    return all.contains(column.name) ? all.at(column.name) : "";
  };
  for (const Column& column : record.info().columns) {
    const ColumnState& state = record.state(column);
    if (state.on_trial && fingerprint(before, column) != state.server_fingerprint)
      put_histogram(statistics, record.info(), column, record.stored(column, state.version), record.load_options());
  }
  const auto after = statistics.fingerprints(record.info());
  flush_patiently(context.server, record.table().name, context.clock, context.stop);
  for (const Column& column : record.info().columns) {
    if (std::exchange(record.state(column).on_trial, false))
      record.state(column).server_fingerprint = fingerprint(after, column);
  }
  record.commit();
}

}  // namespace

Stage::Stage(ManualSession& session, const std::vector<TrialCandidate>& candidates)
    : watch_(session.watch()), server_(session.poller().server()), candidates_(candidates) {
  if (server_.runner->can_hide_changes() || candidates.empty()) return;
  watch_.store.transaction([&] {
    for (const TrialCandidate& candidate : candidates) {
      for (ColumnState& column : watch_.store.columns(session.state(candidate.table->name).id)) {
        if (column.name != candidate.column->name) continue;
        column.on_trial = true;
        watch_.store.save(column);
      }
    }
  });
  if (!watch_.config->state.empty()) open_private_file(trial_marker(*watch_.config));
}

void Stage::put(const TrialCandidate& candidate, const std::optional<InstalledHistogram>& histogram) {
  put_histogram(*server_.statistics, *candidate.table, *candidate.column, histogram, candidate.options);
}

void Stage::reread(const TrialCandidate& candidate) {
  const TableInfo& table = *candidate.table;
  flush_patiently(server_, table.name, watch_.options.clock, watch_.stop);
  if (!server_.statistics->needs_recount(table) || !counted_.insert(table.name).second) return;
  const auto [fewer, more] = std::minmax({server_.statistics->row_count(table), table.rows});
  if (more > kLostRowCount * fewer) server_.statistics->recount(table, {.replicate = false});
}

void Stage::with(const Choice& relevant, const Choice& installed, const std::function<void()>& work) {
  if (server_.runner->can_hide_changes()) {
    server_.runner->privately([&] {
      std::map<const TableInfo*, Columns> native;
      for (const size_t number : installed) {
        const TrialCandidate& candidate = candidates_[number];
        candidate.native ? native[candidate.table.get()].push_back(candidate.column)
                         : put(candidate, candidate.proposed);
      }
      for (const auto& [table, columns] : native) server_.statistics->analyze(*table, columns, {.on_trial = true});
      work();
    });
    return;
  }
  std::map<TableName, const TrialCandidate*> changed;
  for (const size_t number : relevant) {
    if (installed.contains(number) == installed_.contains(number)) continue;
    const TrialCandidate& candidate = candidates_[number];
    put(candidate, installed.contains(number) ? candidate.proposed : candidate.original);
    if (installed_.erase(number) == 0) installed_.insert(number);
    changed[candidate.table->name] = &candidate;
  }
  for (const auto& [name, candidate] : changed) reread(*candidate);
  work();
}

size_t undo_trial(const Config& config, const ServerConfig& settings, Store& store, const Stop& stop,
                  const WatchOptions& options) {
  std::map<TableName, std::vector<ColumnState>> tables;
  size_t columns = 0;
  for (const auto& [table, column] : store.marked_columns(settings.name)) {
    if (column.on_trial) tables[table].push_back(column);
    columns += column.on_trial ? 1 : 0;
  }
  if (tables.empty()) return 0;
  const auto server = options.connect(server_options(settings, config), stop);
  std::optional<ServerError> first_failure;
  for (auto& [name, marked] : tables) {
    const Policy policy = config.policy_for(settings.name, name);
    TableState state = store.table(settings.name, name).value_or(TableState{});
    TableRecord record({*server, store, policy, config.history, options.clock, stop}, state);
    const auto failure = attempt([&] { undo_table_trial(record); });
    if (!failure) continue;
    if (failure->kind() != ServerError::Kind::Missing) {
      first_failure = first_failure.value_or(*failure);
      continue;
    }
    for (ColumnState& column : marked) {
      column.on_trial = false;
      store.save(column);
    }
  }
  if (first_failure)
    throw ServerError(first_failure->kind(),
                      std::string("a trial's histograms are still in place: ") + first_failure->what());
  clear_trial_marker(config, store);
  return columns;
}

bool has_columns_on_trial(Store& store, const std::string& server) {
  return std::ranges::any_of(store.marked_columns(server), [](const auto& marked) { return marked.second.on_trial; });
}

std::string trial_marker(const Config& config) { return config.state + ".trial"; }

void clear_trial_marker(const Config& config, Store& store) {
  for (const ServerState& server : store.servers()) {
    if (has_columns_on_trial(store, server.name)) return;
  }
  std::error_code absent;
  std::filesystem::remove(trial_marker(config), absent);
}

}  // namespace histkeeper
