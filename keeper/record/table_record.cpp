#include "keeper/record/table_record.h"

#include <algorithm>

#include "keeper/plan/column_transitions.h"
#include "keeper/plan/transitions.h"

namespace histkeeper {

VersionBody to_body(const InstalledHistogram& installed, Instant now) {
  Histogram histogram = installed.histogram;
  if (histogram.last_updated.empty()) histogram.last_updated = format_timestamp(now);
  validate(histogram);
  return {to_json(histogram).dump(), installed.engine_form};
}

InstalledHistogram from_body(const VersionBody& body, bool auto_update) {
  return {histogram_from_json(Json::parse(body.histogram)), body.engine_form, auto_update};
}

void TableRecord::define(TableInfo info) {
  info_ = std::move(info);
  start_from_saved_columns();
  start_from_saved_indexes();
}

// A renamed index keeps its figures, so a new one on the same columns inherits the state.
void TableRecord::start_from_saved_indexes() {
  states_.indexes.clear();
  for (const auto& [saved_name, saved] : states_.saved_indexes()) {
    const Index* index = info_.find_index(saved.name);
    for (const Index& other : info_.indexes) {
      if (index == nullptr && other.signature() == saved.signature && !states_.saved_indexes().contains(other.name))
        index = &other;
    }
    if (!saved.is_row_count() && index == nullptr) continue;
    const std::string name = saved.is_row_count() ? "" : index->name;
    (states_.indexes[name] = saved).name = name;
  }
}

void TableRecord::start_from_saved_columns() {
  states_.columns.clear();
  for (const Column& column : info_.columns) {
    const auto saved = saved_columns().find(column.name);
    ColumnState& state = states_.columns[column.name] =
        saved != saved_columns().end() ? saved->second : ColumnState{.table_id = table_.id, .name = column.name};
    on_defined(state, column, std::ssize(states_.columns));
  }
}

void TableRecord::reload() {
  states_.reload();
  start_from_saved_columns();
  start_from_saved_indexes();
}

Columns TableRecord::wanted() const {
  Columns columns;
  for (const Column& column : info_.columns) {
    const ColumnState& column_state = states_.columns.at(column.name);
    if (!column.skipped && column_state.custody.is_maintained() &&
        context_.policy.wants_column(column.name, !column_state.server_fingerprint.empty()))
      columns.push_back(&column);
  }
  return columns;
}

std::optional<Version> TableRecord::current_version(const Column& column) const {
  return context_.store.version(table_.id, column.name, states_.columns.at(column.name).version);
}

std::optional<Histogram> TableRecord::current(const Column& column) const {
  const auto body = context_.store.version_body(table_.id, column.name, states_.columns.at(column.name).version);
  if (!body) return std::nullopt;
  return histogram_from_json(Json::parse(body->histogram));
}

double TableRecord::resolution(const Column& column) const {
  const auto version = current_version(column);
  return version && version->is_sampled() ? 0 : context_.server.statistics->traits().own_resolution;
}

std::optional<InstalledHistogram> TableRecord::stored(const Column& column, int64_t version) const {
  const auto found = context_.store.version(table_.id, column.name, version);
  const auto body = context_.store.version_body(table_.id, column.name, version);
  if (!found || !body || found->signature != column.signature()) return std::nullopt;
  return from_body(*body, found->auto_update);
}

bool TableRecord::is_refused(const Column& column) const {
  const ColumnState& state = states_.columns.at(column.name);
  // The first test spares most columns a read of the store.
  return !state.refused_by.empty() && state.is_refused_by(server_release());
}

int64_t TableRecord::add_version(const Column& column, Version version, VersionBody body) {
  version.table_id = table_.id;
  version.column = column.name;
  version.version =
      1 + context_.store.newest_version(table_.id, column.name) +
      std::ranges::count(new_versions_, column.name, [](const auto& added) { return added.first.column; });
  version.created_at = context_.clock.now();
  version.table_rows = table_.rows;
  version.signature = column.signature();
  return new_versions_.emplace_back(std::move(version), std::move(body)).first.version;
}

std::vector<Period> TableRecord::periods_of_histograms() const {
  std::vector<Period> periods;
  for (const auto& [name, column] : states_.columns) {
    const auto saved = saved_columns().find(name);
    if (saved != saved_columns().end() && saved->second.version == column.version) continue;
    const Period::Start first = saved_columns().empty() ? Period::Start::Found : Period::Start::Added;
    periods.push_back({.table_id = table_.id,
                       .statistic = column.id(),
                       .since = context_.clock.now(),
                       .start = saved == saved_columns().end() ? first : Period::Start::Changed,
                       .changed_by = column.custody.changed_by,
                       .version = column.version});
  }
  return periods;
}

void TableRecord::commit_for_guard() {
  context_.store.transaction([&] {
    states_.write();
    states_.on_saved();
    commit();
  });
}

void TableRecord::commit(Refresh* refresh) {
  Store& store = context_.store;
  const Retention retention{context_.history.versions, context_.history.refreshes,
                            context_.clock.now() - context_.history.max_age};
  std::vector<Period> periods = periods_of_histograms();
  periods.insert(periods.end(), new_periods_.begin(), new_periods_.end());
  store.transaction([&] {
    const bool revised = states_.write() || refresh != nullptr || !new_versions_.empty();
    for (const auto& [version, body] : new_versions_) store.add_version(version, body);
    for (const auto& [column, version] : new_originals_) store.set_original(table_.id, column, version);
    for (Period& period : periods) store.begin_period(period);
    if (refresh != nullptr) store.save(*refresh);
    if (revised) {
      on_revised(table_);
      store.prune(table_, retention);
    }
    if (!periods.empty()) store.prune_periods(table_, retention);
    on_uses_awaited(table_, std::ranges::any_of(states_.columns, [](const auto& entry) {
                      return entry.second.custody.care == Care::Unused && !entry.second.refused_by.empty();
                    }));
    store.save_definition(table_.id, info_);
    store.save(table_);
  });
  new_versions_.clear();
  new_originals_.clear();
  new_periods_.clear();
  states_.on_saved();
}

}  // namespace histkeeper
