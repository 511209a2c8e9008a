#include "daemon/refresh/table_record.h"

#include <algorithm>

#include "daemon/plan/transitions.h"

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
  columns_.clear();
  for (const Column& column : info_.columns) {
    const auto saved = std::ranges::find(saved_columns_, column.name, &ColumnState::name);
    ColumnState& state = columns_[column.name] =
        saved != saved_columns_.end() ? *saved : ColumnState{.table_id = table_.id, .name = column.name};
    state.position = std::ssize(columns_);
    state.skipped = column.skipped;
    if (std::exchange(state.signature, column.signature()) != column.signature()) state.version = 0;
  }
}

Columns TableRecord::wanted() const {
  Columns columns;
  for (const Column& column : info_.columns) {
    const ColumnState& column_state = columns_.at(column.name);
    if (!column.skipped && !column_state.pinned && !column_state.held && !column_state.unused &&
        context_.policy.wants_column(column.name, !column_state.server_fingerprint.empty()))
      columns.push_back(&column);
  }
  return columns;
}

std::optional<Version> TableRecord::current_version(const Column& column) const {
  return context_.store.version(table_.id, column.name, columns_.at(column.name).version);
}

std::optional<Histogram> TableRecord::current(const Column& column) const {
  const auto body = context_.store.version_body(table_.id, column.name, columns_.at(column.name).version);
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

void TableRecord::add_version(const Column& column, Version version, VersionBody body) {
  const bool version_is_unjudged = !version.is_sampled();
  version.table_id = table_.id;
  version.column = column.name;
  version.created_at = context_.clock.now();
  version.table_rows = table_.rows;
  version.signature = column.signature();
  new_versions_.emplace_back(std::move(version), std::move(body));
  state(column).version = -1;  // `commit` numbers it
  state(column).error.clear();
  state(column).drifted = false;
  if (version_is_unjudged) state(column).measured_error = 0;
}

void TableRecord::commit(Refresh* refresh) {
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
      if (version.origin == Origin::Restore && column.pinned) column.pinned_version = version.version;
    }
    for (auto& [name, column] : columns_) {
      if (std::find(saved_columns_.begin(), saved_columns_.end(), column) != saved_columns_.end()) continue;
      store.save(column);
      revised = true;
    }
    if (refresh != nullptr) store.save(*refresh);
    if (revised) {
      on_revised(table_);
      store.prune(table_.id, {context_.history.versions, context_.history.refreshes,
                              context_.clock.now() - context_.history.max_age,
                              context_.server.statistics->traits().self_analyzing});
    }
    store.save_definition(table_.id, info_);
    store.save(table_);
  });
  new_versions_.clear();
  saved_columns_ = store.columns(table_.id);
}

}  // namespace histkeeper
