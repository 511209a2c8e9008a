#include "daemon/install/installer.h"

#include <fmt/format.h>

#include "daemon/attempt.h"
#include "daemon/plan/transitions.h"

namespace histkeeper {
namespace {

// A daemon comes back to a flush that gave way. A person would have to, so a single pass tries a few times: after a
// large DELETE, say, InnoDB's purge holds the table off and on.
constexpr int kFlushTries = 6;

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
  const auto failure = attempt(work);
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

void Installer::fail_column(const Column& column, const Error& error) {
  record_.state(column).error = error.what();
  errors_.push_back(column.name + ": " + error_remark(error, {column.name}));
}

void Installer::for_column(const Column& column, const std::function<void()>& step) {
  record_.state(column).error.clear();
  const auto failure = attempt(step);
  if (failure && failure->kind() != ServerError::Kind::Statement) throw ServerError(*failure);
  if (failure) fail_column(column, *failure);
}

JournalEntry Installer::entry_for(const Column& column, Operation operation, const Remark& reason) {
  JournalEntry entry = journal_entry(record_, column);
  entry.operation = operation;
  entry.purpose = purpose_;
  entry.origin = operation == Operation::Analyze ? Origin::Native : log_.origin;
  entry.reason = reason;
  return entry;
}

void Installer::apply(std::vector<JournalEntry> entries, const std::function<void(Strings& confirmed)>& change_server) {
  open_journal(record_, entries, &log_);
  Strings confirmed;
  const auto failure = attempt([&] { change_server(confirmed); });
  // If the server cannot say now what it has, the journal stays open for the next inspection.
  const auto unsettled = attempt([&] {
    const Settlement settled =
        settle_journal(record_, entries, confirmed, context_.server.statistics->fingerprints(record_.info()));
    for (const auto& [column, error] : settled.unreadable) fail_column(record_.info().column(column), Error(error));
    for (const JournalEntry& entry : settled.done) {
      log_.installed += entry.operation == Operation::Remove ? 0 : 1;
      const auto earlier = context_.store.version(entry.table_id, entry.column, entry.earlier_version);
      if (purpose_ == Purpose::Refresh && earlier && earlier->auto_update)
        log_.detail += "; replaced the AUTO UPDATE histogram of " + entry.column + ", which switches that off";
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

void Installer::install(const std::vector<Change>& changes) {
  if (changes.empty()) return;
  Statistics& statistics = *context_.server.statistics;
  context_.server.role->require_writable();
  if (!redefined(changes).empty()) throw redefinition();
  std::vector<JournalEntry> entries;
  for (const Change& change : changes) {
    JournalEntry& entry = entries.emplace_back(
        entry_for(*change.column, change.histogram ? Operation::Load : Operation::Remove, change.reason));
    if (!change.histogram) continue;
    entry.body = to_body(*change.histogram, context_.clock.now());
    entry.auto_update = change.histogram->auto_update;
    entry.version = change.version;
  }
  apply(std::move(entries), [&](Strings& confirmed) {
    for (const Change& change : changes) {
      for_column(*change.column, [&] {
        LoadOptions options = record_.load_options();
        if (change.table_rows > 0) options.table_rows = change.table_rows;
        change.histogram ? statistics.load(record_.info(), *change.column, *change.histogram, options)
                         : statistics.unload(record_.info(), *change.column, record_.load_options());
        confirmed.push_back(change.column->name);
      });
    }
    // No lock spans the check and the load, so an ALTER that slipped in between is undone here.
    const Columns late = redefined(changes);
    for (const Column* column : late) {
      std::erase(confirmed, column->name);
      statistics.unload(record_.info(), *column, record_.load_options());
    }
    if (!late.empty()) throw redefinition();
    statistics.replan(record_.info(), purpose_ == Purpose::Refresh ? record_.table().rows : 0);
  });
}

void Installer::analyze(const Columns& columns, bool whole_table) {
  LoadOptions options = record_.load_options();
  options.whole_table = whole_table;
  context_.server.role->require_writable();
  std::vector<JournalEntry> entries;
  for (const Column* column : columns) entries.push_back(entry_for(*column, Operation::Analyze, log_.reason));
  apply(std::move(entries), [&](Strings& confirmed) {
    const auto refused = context_.server.statistics->analyze(record_.info(), columns, options);
    const TableInfo analyzed = context_.server.catalog->describe(record_.table().name);
    if (analyzed.signature() != record_.info().signature()) throw redefinition();
    record_.set_server_rows(analyzed.rows);
    on_rows_counted(record_.table(), analyzed.rows);
    for (const Column* column : columns) {
      for_column(*column, [&] {
        if (refused.contains(column->name)) throw Error(refused.at(column->name));
        confirmed.push_back(column->name);
      });
    }
  });
}

void Installer::store_row_count() {
  Statistics& statistics = *context_.server.statistics;
  if (!statistics.has_stale_row_count(record_.info(), record_.load_options())) return;
  context_.server.role->require_writable();
  apply({}, [&](Strings& /*confirmed*/) { statistics.store_row_count(record_.info(), record_.load_options()); });
}

std::optional<ServerError> Installer::flush() {
  if (!record_.table().pending.flush) return std::nullopt;
  auto failure = attempt([&] { flush_table(context_, record_.table()); });
  record_.commit();
  return failure;
}

void flush_table(const JobContext& context, TableState& table) {
  for (int tries = context.single_pass ? kFlushTries : 1; table.pending.flush; --tries) {
    if (context.server.statistics->flush(table.name)) {
      on_flushed(table);
    } else if (tries == 1 || context.stop.requested()) {
      throw ServerError(ServerError::Kind::Busy,
                        "the histograms are loaded, but the table is in use; the optimizer will reread them later");
    }
  }
}

void recount_rows(TableRecord& record) {
  Statistics& statistics = *record.context().server.statistics;
  statistics.recount(record.info(), record.load_options());
  record.set_server_rows(statistics.row_count(record.info()));
  on_recounted(record.table());
}

}  // namespace histkeeper
