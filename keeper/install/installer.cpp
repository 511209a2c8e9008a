#include "keeper/install/installer.h"

#include <fmt/format.h>
#include <algorithm>

#include "keeper/install/adoption.h"
#include "keeper/install/figure_history.h"
#include "keeper/install/flush.h"
#include "keeper/install/stored_figures.h"
#include "keeper/plan/column_transitions.h"
#include "keeper/plan/index_transitions.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

ServerError redefinition() { return {ServerError::Kind::Busy, "the table's columns changed during the refresh"}; }

RefreshOutcome outcome_of(const ServerError& error) {
  if (error.kind() == ServerError::Kind::Busy) return RefreshOutcome::Deferred;
  return error.kind() == ServerError::Kind::Stopped ? RefreshOutcome::Interrupted : RefreshOutcome::Failed;
}

}  // namespace

Installer::Installer(TableRecord& record, Purpose purpose, Origin origin, const Remark& reason, Cause cause)
    : record_(record),
      context_(record.context()),
      purpose_(purpose),
      calls_(record, purpose),
      cause_(std::move(cause)),
      log_{.table_id = record.table().id,
           .started_at = context_.clock.now(),
           .reason = reason,
           .origin = origin,
           .changed_rows = purpose == Purpose::Refresh ? record.table().changes.since_refresh : 0} {}

void Installer::run(size_t columns, const std::function<void()>& work,
                    const std::function<void(RefreshOutcome)>& conclude) {
  const Duration started = context_.clock.uptime();
  record_.commit(&log_);
  const auto failure = attempt([&] { context_.server.statistics->together(work); });
  log_.duration = context_.clock.uptime() - started;
  if (failure) {
    log_.outcome = outcome_of(*failure);
    log_.detail = error_remark(*failure, record_.info().column_names());
    on_refresh_cut_short(record_.table(), cause_);
  } else if (errors_.empty()) {
    log_.outcome =
        log_.installed > 0 || purpose_ != Purpose::Refresh ? RefreshOutcome::Installed : RefreshOutcome::Verified;
  } else {
    log_.outcome = errors_.size() == columns ? RefreshOutcome::Failed : RefreshOutcome::Partial;
    log_.detail =
        errors_.front() + (errors_.size() > 1 ? fmt::format(" (and {} more columns)", errors_.size() - 1) : "");
  }
  if (!failure) conclude(log_.outcome);
  record_.commit(&log_);
  if (failure) throw ServerError(*failure);
}

bool Installer::run(const std::vector<Change>& changes) {
  run(changes.size(), [&] { install(changes); }, [](RefreshOutcome /*outcome*/) {});
  return log_.outcome == RefreshOutcome::Installed;
}

void Installer::explain(const Remark& detail) { log_.detail += log_.detail.empty() ? detail : "; " + detail; }

void Installer::fail_column(const Column& column, const Error& error) {
  on_column_failed(record_.state(column), error.what());
  errors_.push_back(column.name + ": " + error_remark(error, {column.name}));
}

void Installer::for_column(const Column& column, const std::function<void()>& step) {
  // A trial has no row in the history that could report the error.
  if (purpose_ == Purpose::Trial) {
    failed_column_ = column.name;
    step();
    failed_column_.clear();
    return;
  }
  on_column_retried(record_.state(column));
  const auto failure = attempt_in_column(step);
  if (failure) fail_column(column, *failure);
}

JournalEntry Installer::entry_for(const Column& column, Operation operation, const Remark& reason) const {
  return {.table_id = record_.table().id,
          .statistic = StatisticId::histogram(column.name),
          .signature = column.signature(),
          .operation = operation,
          .purpose = purpose_,
          .origin = operation == Operation::Analyze ? Origin::Native : log_.origin,
          .reason = reason};
}

JournalEntry Installer::row_count_entry(const Figures& earlier) const {
  return {.table_id = record_.table().id,
          .statistic = StatisticId::row_count(),
          .operation = Operation::Analyze,
          .purpose = purpose_,
          .earlier_figures = earlier.serialize()};
}

Columns Installer::catch_up() {
  context_.server.role->require_writable();
  if (record_.table().pending.trial_undo && purpose_ != Purpose::Trial)
    throw ServerError(ServerError::Kind::Busy, "a trial's histograms have yet to be taken back");
  const Fingerprints fingerprints(record_);
  const Strings on_trial = settle_journal(record_, fingerprints).on_trial;
  Adopter adopter(record_, fingerprints);
  Columns changed;
  for (const Column* column : pointers_to(record_.info().columns)) {
    if (contains(on_trial, column->name) || !adopter.has_changed(*column)) continue;
    adopter.adopt(*column);
    changed.push_back(column);
  }
  adopter.adopt_figures();
  return changed;
}

void Installer::apply(std::vector<JournalEntry> entries, const std::function<void(Confirmed&)>& change_server) {
  open_journal(record_, entries, log_.id == 0 ? nullptr : &log_);
  Confirmed confirmed;
  const auto failure = attempt([&] { change_server(confirmed); });
  // If the server cannot say now what it has, the journal stays open for the next inspection.
  const auto unsettled = attempt([&] {
    const Settlement settled = settle_journal(record_, Fingerprints(record_), confirmed);
    for (const auto& [column, error] : settled.unreadable) fail_column(record_.info().column(column), Error(error));
    for (const JournalEntry& entry : settled.done) {
      log_.installed += entry.operation == Operation::Remove ? 0 : 1;
      const int64_t replaced = record_.state(record_.info().column(entry.statistic.name)).review.earlier_version;
      if (purpose_ == Purpose::Refresh &&
          context_.store.version(entry.table_id, entry.statistic.name, replaced).value_or(Version{}).auto_update)
        explain("replaced the AUTO UPDATE histogram of " + entry.statistic.name + ", which switches that off");
    }
  });
  if (failure || unsettled) throw ServerError(failure ? *failure : *unsettled);
}

Columns Installer::redefined(const std::vector<Change>& changes) const {
  const TableInfo now{.columns = context_.server.catalog->columns_now(record_.table().name)};
  Columns columns;
  for (const Change& change : changes) {
    const Column* found = now.find(change.column->name);
    if (found == nullptr || found->signature() != change.column->signature()) columns.push_back(change.column);
  }
  return columns;
}

Obstacle Installer::put(const Change& change) {
  if (!change.histogram) {
    calls_.remove(*change.column);
    return std::nullopt;
  }
  LoadOptions options = calls_.options();
  if (change.table_rows > 0) options.table_rows = change.table_rows;
  // The server's own ANALYZE is better than a rounded histogram.
  options.must_be_exact = change.if_refused == Change::IfRefused::Rebuild;
  return calls_.load(*change.column, *change.histogram, options);
}

// The only sure proof that the server will take a histogram back is to load it over itself.
Obstacle Installer::prove_way_back(const Change& change, Confirmed& confirmed) {
  const Column& column = *change.column;
  const bool withdraws_theirs = purpose_ == Purpose::Refresh && !change.histogram && !record_.custody(column).is_ours();
  if (!context_.server.statistics->traits().refuses_own_histograms ||
      (purpose_ != Purpose::Trial && !withdraws_theirs && !change.is_experiment))
    return std::nullopt;
  const auto current = record_.current_version(column);
  const auto histogram = current && !current->is_sampled() ? record_.stored(column, current->version) : std::nullopt;
  if (!histogram) return std::nullopt;
  LoadOptions options = calls_.options();
  options.must_be_exact = true;
  if (const Obstacle refusal = calls_.load(column, *histogram, options))
    return "its histogram could not be put back afterwards, because " + *refusal;
  confirmed.put_back.push_back(column.name);
  return std::nullopt;
}

Refusals Installer::install(std::vector<Change> changes) {
  Refusals refusals = put_all(changes);
  std::vector<Change> removals;
  for (const Change& change : changes) {
    const auto refusal = refusals.find(change.column->name);
    if (refusal == refusals.end()) continue;
    on_load_refused(record_.state(*change.column), record_.server_release());
    if (change.if_refused == Change::IfRefused::Fail)
      for_column(*change.column, [&] { throw Error("its histogram cannot be loaded, because " + refusal->second); });
    if (change.if_refused == Change::IfRefused::Rebuild)
      analyze({change.column}, {.buckets = change.histogram->histogram.buckets_specified});
    if (change.if_refused == Change::IfRefused::Remove)
      removals.push_back({change.column, std::nullopt, change.reason});
  }
  put_all(std::move(removals));
  return refusals;
}

Refusals Installer::put_all(std::vector<Change> changes) {
  if (changes.empty()) return {};
  if (!redefined(changes).empty()) throw redefinition();
  const Columns theirs = catch_up();
  std::erase_if(changes, [&](const Change& change) {
    const ColumnState& state = record_.state(*change.column);
    // What others have installed in a skipped column is not in the record, and so could not be put back.
    if (change.column->skipped && !state.custody.is_ours()) return true;
    // Nor could a histogram that cannot be read.
    if (purpose_ == Purpose::Trial) return state.version == 0 && !state.server_fingerprint.empty();
    return (purpose_ == Purpose::Rollback || purpose_ == Purpose::Uninstall) &&
           std::ranges::count(theirs, change.column) > 0;
  });
  if (changes.empty()) return {};
  std::vector<JournalEntry> entries;
  for (const Change& change : changes) {
    JournalEntry& entry = entries.emplace_back(
        entry_for(*change.column, change.histogram ? Operation::Load : Operation::Remove, change.reason));
    if (!change.histogram) continue;
    entry.body = to_body(*change.histogram, context_.clock.now());
    entry.auto_update = change.histogram->auto_update;
    entry.version = change.version;
  }
  Refusals refusals;
  apply(std::move(entries), [&](Confirmed& confirmed) {
    for (const Change& change : changes) {
      for_column(*change.column, [&] {
        const std::string& name = change.column->name;
        if (const Obstacle no_way_back = prove_way_back(change, confirmed)) {
          if (purpose_ == Purpose::Trial) throw Error(*no_way_back);
          explain(name + " is left as it is: " + *no_way_back);
          if (change.is_experiment) on_load_refused(record_.state(*change.column), record_.server_release());
        } else if (const Obstacle refusal = put(change)) {
          refusals[name] = *refusal;
        } else {
          std::erase(confirmed.put_back, name);
          confirmed.changed.push_back(name);
        }
      });
    }
    // No lock spans the check and the load, so an ALTER that slipped in between is undone here.
    const Columns late = redefined(changes);
    for (const Column* column : late) {
      std::erase(confirmed.changed, column->name);
      calls_.remove(*column);
    }
    if (!late.empty()) throw redefinition();
    context_.server.statistics->replan(record_.info());
  });
  return refusals;
}

void Installer::analyze(const Columns& columns, const AnalyzeOptions& wanted) {
  Statistics& statistics = *context_.server.statistics;
  LoadOptions options = calls_.options();
  options.whole_table = wanted.whole_table;
  options.replaces_loads = wanted.replaces_loads;
  options.sample_factor = wanted.sample_factor;
  options.most_scanned_bytes = context_.policy.most_scanned_bytes();
  if (wanted.buckets > 0) options.buckets = wanted.buckets;
  options.follows_refusal =
      std::ranges::all_of(columns, [&](const Column* column) { return record_.is_refused(*column); });
  options.may_take_small_sample = options.follows_refusal && purpose_ != Purpose::Uninstall &&
                                  purpose_ != Purpose::Restore && context_.policy.method != Method::Native;
  catch_up();
  std::vector<JournalEntry> entries;
  for (const Column* column : columns) entries.push_back(entry_for(*column, Operation::Analyze, log_.reason));
  const Figures row_count =
      statistics.traits().analyze_is_final ? Figures{} : stored_figures(record_, StatisticId::row_count());
  if (!row_count.empty()) entries.push_back(row_count_entry(row_count));
  apply(std::move(entries), [&](Confirmed& confirmed) {
    const auto refused = calls_.analyze(columns, options);
    const TableInfo analyzed = context_.server.catalog->describe(record_.table().name);
    if (analyzed.signature() != record_.info().signature()) throw redefinition();
    record_.set_server_rows(analyzed.rows);
    on_rows_counted(record_.table(), analyzed.rows);
    for (const Column* column : columns) {
      for_column(*column, [&] {
        if (refused.contains(column->name)) throw Error(refused.at(column->name));
        confirmed.changed.push_back(column->name);
      });
    }
  });
  note_figures(record_, FigureChange::OwnRecount);
}

void Installer::expect_analyze() {
  std::vector<JournalEntry> entries;
  for (const Column& column : record_.info().columns) {
    if (!column.skipped) entries.push_back(entry_for(column, Operation::Analyze, log_.reason));
  }
  on_record_doubted(record_.table());
  open_journal(record_, entries, nullptr);
}

bool Installer::store_row_count(double rows) {
  RowCounts& row_counts = *context_.server.row_counts;
  const TableInfo& table = record_.info();
  // A refresh leaves a row count alone that is pinned, or that the guard has.
  const Custody* custody = record_.states().custody(StatisticId::row_count());
  if (purpose_ == Purpose::Refresh && custody != nullptr && !custody->is_maintained()) return false;
  const auto stored =
      rows > 0 && !table.fixed_by && row_counts.can_store(table) ? row_counts.stored(table) : std::nullopt;
  const std::string figure = stored ? row_counts.figure_for(table, rows) : "";
  if (!stored || figure == stored->figure) return false;
  catch_up();
  return store_figures(StatisticId::row_count(), row_count_figures(figure));
}

bool Installer::recount() {
  RowCounts& row_counts = *context_.server.row_counts;
  const auto is_put_back = [](const auto& index) {
    return !index.second.is_row_count() && index.second.custody.is_with_guard() && !index.second.ours.empty();
  };
  if (record_.info().fixed_by || std::ranges::any_of(record_.indexes(), is_put_back)) return false;
  context_.server.role->require_writable();
  if (!calls_.recount()) return false;
  record_.set_server_rows(row_counts.counted(record_.info()).value_or(record_.info().rows));
  on_recounted(record_.table());
  if (context_.server.indexes && context_.server.indexes->is_lost_by_recounts()) {
    for (auto& [name, index] : record_.indexes()) on_figures_overwritten(index);
  }
  note_figures(record_, purpose_ == Purpose::Refresh || purpose_ == Purpose::Upkeep ? FigureChange::OwnRecount
                                                                                    : FigureChange::OwnChoice);
  return true;
}

bool Installer::store_figures(const StatisticId& id, const Figures& figures) {
  return replace_figures(id, figures, purpose_ == Purpose::Trial);
}

bool Installer::replace_figures(const StatisticId& id, const Figures& figures, bool is_tried) {
  const Figures stored = stored_figures(record_, id);
  const Figures changed = figures.differing_from(stored);
  if (changed.empty()) return false;
  context_.server.role->require_writable();
  const JournalEntry entry{.table_id = record_.table().id,
                           .statistic = id,
                           .purpose = purpose_,
                           .body = {.engine_form = changed.serialize()},
                           .earlier_figures = stored.in_cells_of(changed).serialize(),
                           .trial_fingerprint = is_tried ? digest(changed.serialize()) : ""};
  apply({entry}, [&](Confirmed& /*confirmed*/) { calls_.store_figures(id, changed); });
  note_figures(record_, FigureChange::OwnChoice);
  return true;
}

bool Installer::put_figures_back(IndexState& state) {
  const Figures ours = our_stored_figures(record_, state);
  const bool has_changed = !ours.empty() && store_figures(state.id(), state.others.in_cells_of(ours));
  on_correction_ended(state);
  return has_changed;
}

// The trial's entries are still open, and cover these changes too.
void Installer::end_trial(const std::set<StatisticId>& statistics) {
  context_.server.role->require_writable();
  Settlement open = settle_journal(record_, Fingerprints(record_));
  std::erase_if(open.on_trial,
                [&](const std::string& column) { return !statistics.contains(StatisticId::histogram(column)); });
  if (!open.on_trial.empty()) end_trial_of_histograms(open.on_trial);
  for (const JournalEntry& entry : open.figures_on_trial) {
    if (statistics.contains(entry.statistic)) end_trial_of_figures(entry);
  }
}

void Installer::end_trial_of_histograms(const Strings& columns) {
  apply({}, [&](Confirmed& confirmed) {
    for (const std::string& name : columns) {
      const Column& column = record_.info().column(name);
      if (column.skipped && !context_.server.statistics->traits().loads_skipped_columns) {
        calls_.remove(column);
        continue;
      }
      const auto earlier = record_.stored(column, record_.state(column).version);
      // An earlier release may have tried a column without proof that the server takes its histogram back.
      if (put({&column, earlier})) {
        LoadOptions options = calls_.options();
        options.buckets = earlier->histogram.buckets_specified;
        calls_.analyze({&column}, options);
      }
      confirmed.put_back.push_back(name);
    }
  });
}

void Installer::end_trial_of_figures(const JournalEntry& entry) {
  const Figures tried =
      Figures::deserialize(entry.body.engine_form).shared_with(stored_figures(record_, entry.statistic));
  if (tried.empty()) return;
  on_flush_owed(record_.table());
  apply({}, [&](Confirmed& /*confirmed*/) {
    calls_.store_figures(entry.statistic, Figures::deserialize(entry.earlier_figures).in_cells_of(tried));
  });
}

void Installer::try_privately(const std::vector<Change>& changes, const Columns& analyzed, std::optional<double> rows) {
  RowCounts& row_counts = *context_.server.row_counts;
  if (rows)
    calls_.store_figures(StatisticId::row_count(), row_count_figures(row_counts.figure_for(record_.info(), *rows)));
  for (const Change& change : changes) put(change);
  if (!analyzed.empty()) calls_.analyze(analyzed, {.only_named_columns = true});
}

void Installer::keeping_row_count(const std::function<void()>& work) {
  const StatisticId id = StatisticId::row_count();
  const Figures before =
      context_.server.row_counts->can_store(record_.info()) ? stored_figures(record_, id) : Figures{};
  if (before.empty()) {
    work();
    return;
  }
  // An ANALYZE by others that is noticed only later would seem to have replaced the row count that follows.
  catch_up();
  const auto failure =
      attempt_in_table([&] { apply({row_count_entry(before)}, [&](Confirmed& /*confirmed*/) { work(); }); });
  replace_figures(id, before, false);
  if (failure) throw ServerError(*failure);
}

std::optional<ServerError> Installer::flush() {
  if (!record_.table().pending.flush) return std::nullopt;
  auto failure = attempt([&] { flush_table(context_, record_.table()); });
  record_.commit();
  return failure;
}

}  // namespace histkeeper
