#include "daemon/refresh/table_record.h"

#include <algorithm>

#include "stats/calendar.h"

namespace histkeeper {

Ledger::Ledger(const JobContext& context, TableState& table)
    : context_(context),
      table_(table),
      info_(context.server.describe(table.name)),
      saved_columns_(context.store.columns(table.id)),
      first_look_(table.policy_mark.empty()) {
  const bool was_empty = table.rows == 0;
  // A sample knows the number of rows better than the server does, up to the rows that have changed since.
  const auto changed = static_cast<double>(table.changed);
  const bool bounded =
      table.last_refresh != kNever && table.counted && !table.suspected && table.due_reason.empty() && info_.rows > 0;
  table.rows = bounded ? std::clamp(info_.rows, table.rows - changed, table.rows + changed) : info_.rows;
  const Strings newly_lacking = reconcile_columns();
  table.wanted_columns = static_cast<int64_t>(wanted().size());
  Refresh external{.table_id = table.id,
                   .started_at = context.clock(),
                   .reason = "an ANALYZE by the server or a person",
                   .method = "found",
                   .outcome = "installed",
                   .changed_rows = table.changed,
                   .installed = static_cast<int64_t>(new_versions_.size())};
  credit_foreign_analyze();
  find_missing_histograms(newly_lacking, was_empty);
  table.needs_look = false;
  commit(external.installed > 0 && !first_look_ ? &external : nullptr);
}

Strings Ledger::reconcile_columns() {
  const auto marks = context_.server.histogram_marks(info_);
  Strings newly_lacking;
  for (const Column& column : info_.columns) {
    const auto saved = std::find_if(saved_columns_.begin(), saved_columns_.end(),
                                    [&](const ColumnState& c) { return c.name == column.name; });
    const bool known = saved != saved_columns_.end();
    ColumnState& state = columns_[column.name] =
        known ? *saved : ColumnState{.table_id = table_.id, .name = column.name};
    const bool was_served = known && (state.version > 0 || !state.skipped.empty());
    state.position = static_cast<int64_t>(columns_.size());
    state.skipped = column.skipped;
    if (std::exchange(state.signature, column.signature()) != column.signature()) state.version = 0;
    const std::string mark = marks.contains(column.name) && column.skipped.empty() ? marks.at(column.name) : "";
    if (mark != state.server_mark) adopt(column, mark);
    if (state.version == 0 && (was_served || !known)) newly_lacking.push_back(column.name);
  }
  return newly_lacking;
}

void Ledger::adopt(const Column& column, const std::string& mark) {
  ColumnState& column_state = state(column);
  column_state.version = 0;
  column_state.server_mark = mark;
  // A MariaDB replica receives the histogram, but not the flush.
  if (context_.read_only && context_.server.needs_flush()) table_.needs_flush = true;
  if (mark.empty()) return;
  try {
    if (const auto found = context_.server.read_histogram(info_, column)) {
      record(column, *found, "found",
             std::string(first_look_ ? "the server had it before histkeeper came"
                                     : "an ANALYZE by the server or a person") +
                 (found->auto_update ? " (AUTO UPDATE)" : ""));
      new_versions_.back().version.original = first_look_;
    }
  } catch (const ServerError&) {
    throw;
  } catch (const Error& error) {
    column_state.error = std::string("the server's histogram is unreadable: ") + error.what();
  }
}

void Ledger::credit_foreign_analyze() {
  if (new_versions_.empty()) return;
  const Columns columns = wanted();
  const auto renewed = [&](const Column* column) {
    return std::any_of(new_versions_.begin(), new_versions_.end(),
                       [&](const NewVersion& added) { return added.version.column == column->name; });
  };
  // A server that analyzes by itself takes whole tables, though some columns may come out as they were.
  if (!context_.server.overwrites_histograms() && !std::all_of(columns.begin(), columns.end(), renewed)) return;
  const std::optional<int64_t> since = context_.server.changes_since_analyze(info_);
  adopted_ = !first_look_;
  table_.rows = info_.rows;
  mark_fresh();
  table_.changed = since.value_or(0);
  table_.suspected = !since || first_look_;
  if (!first_look_) return;
  table_.last_check = kNever;
  const auto made = datetime_micros(Json::parse(new_versions_.front().body.histogram).at("last-updated").text());
  if (made > 0) table_.last_refresh = std::min(table_.last_refresh, Instant(Duration(static_cast<int64_t>(*made))));
  if (!since && context_.policy.refresh) table_.due_reason = "its histograms are of unknown age";
}

void Ledger::find_missing_histograms(const Strings& newly_lacking, bool was_empty) {
  const std::string policy_mark = context_.policy.signature();
  const bool new_policy = std::exchange(table_.policy_mark, policy_mark) != policy_mark;
  if (table_.rows == 0) {
    table_.changed_at_check = table_.changed;
    return;
  }
  Strings missing;
  for (const Column* column : wanted()) {
    // Where the last refresh could make none, another is pointless until something changes.
    const bool worth_trying =
        new_policy || table_.changed > 0 || table_.last_refresh == kNever || contains(newly_lacking, column->name);
    if (state(*column).version == 0 && worth_trying) missing.push_back(column->name);
  }
  if (!missing.empty()) {
    table_.due_reason =
        missing.size() == wanted().size() ? "it has no histograms" : "no histogram for " + join(missing, ", ");
  } else if (!first_look_ && !adopted_ && table_.due_reason.empty()) {
    if (was_empty) table_.due_reason = "it was empty at the last refresh";
    if (new_policy && context_.policy.refresh) table_.due_reason = "its policy changed";
  }
}

Columns Ledger::wanted() const {
  Columns columns;
  for (const Column& column : info_.columns) {
    const ColumnState& column_state = columns_.at(column.name);
    if (column.skipped.empty() && !column_state.pinned &&
        context_.policy.wants_column(column.name, !column_state.server_mark.empty()))
      columns.push_back(&column);
  }
  return columns;
}

std::optional<Histogram> Ledger::current(const Column& column) const {
  const auto body = context_.store.version_body(table_.id, column.name, columns_.at(column.name).version);
  if (!body) return std::nullopt;
  return histogram_from_json(Json::parse(body->histogram));
}

bool Ledger::is_foreign(const Column& column) const {
  const auto version = context_.store.version(table_.id, column.name, columns_.at(column.name).version);
  return version && version->method != "sample" && version->method != "incremental";
}

void Ledger::record(const Column& column, const InstalledHistogram& installed, const std::string& method,
                    const std::string& reason) {
  Histogram histogram = installed.histogram;
  if (histogram.last_updated.empty()) histogram.last_updated = format_timestamp(context_.clock());
  validate(histogram);
  new_versions_.push_back({{.table_id = table_.id,
                            .column = column.name,
                            .created_at = context_.clock(),
                            .method = method,
                            .reason = reason,
                            .table_rows = table_.rows,
                            .signature = column.signature()},
                           {to_json(histogram).dump(), installed.engine_form}});
  state(column).version = -1;  // numbered by `commit`
  state(column).error.clear();
}

void Ledger::update_marks() {
  if (new_versions_.empty()) return;
  auto marks = context_.server.histogram_marks(info_);
  for (const NewVersion& added : new_versions_)
    columns_.at(added.version.column).server_mark = marks[added.version.column];
}

void Ledger::recount() {
  context_.server.recount(info_, load_options());
  info_.rows = context_.server.row_count(table_.name);
  table_.changed_at_recount = table_.total_changed;
}

void Ledger::mark_fresh() {
  table_.changed = table_.changed_at_check = table_.checks = 0;
  table_.suspected = false;
  table_.due_reason.clear();
  table_.last_refresh = table_.last_check = context_.clock();
}

void Ledger::commit(Refresh* refresh) {
  Store& store = context_.store;
  store.transaction([&] {
    bool revised = refresh != nullptr || !new_versions_.empty();
    for (const ColumnState& saved : saved_columns_) {
      if (columns_.contains(saved.name)) continue;
      store.forget_column(table_.id, saved.name);
      revised = true;
    }
    for (auto& [version, body] : new_versions_) {
      ColumnState& column = columns_.at(version.column);
      store.save(column);
      store.add_version(version, body);
      column.version = version.version;
      if (version.method == "restore") column.pinned_version = version.version;
    }
    for (auto& [name, column] : columns_) {
      if (std::find(saved_columns_.begin(), saved_columns_.end(), column) != saved_columns_.end()) continue;
      store.save(column);
      revised = true;
    }
    if (refresh != nullptr) store.save(*refresh);
    if (revised) {
      ++table_.revision;
      store.prune(table_.id,
                  {context_.history.versions, context_.history.refreshes, context_.clock() - context_.history.max_age});
    }
    store.save_definition(table_.id, info_);
    store.save(table_);
  });
  new_versions_.clear();
  saved_columns_ = store.columns(table_.id);
}

}  // namespace histkeeper
