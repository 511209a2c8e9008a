#include "daemon/publish/mirror.h"

#include <fmt/format.h>

#include <set>

#include "daemon/refresh/table_record.h"

namespace histkeeper {
namespace {

using RowKind = PublishedRow::Kind;

// Between so many passes, the schema is trusted to be still there.
constexpr int kPassesPerSchemaCheck = 6;
constexpr size_t kLongestText = 2000;

Cell time_cell(Instant instant) { return instant == kNever ? std::nullopt : Cell(format_timestamp(instant)); }
Cell text_cell(const std::string& text) {
  return text.empty() ? std::nullopt : Cell(first_characters(text, kLongestText));
}
Cell flag_cell(bool flag) { return flag ? "1" : "0"; }
Cell count_cell(auto count) { return fmt::format("{:.0f}", static_cast<double>(count)); }

PublishedRow row_about(RowKind kind, std::string item, const std::string& server, const TableName& table,
                       const PublishedRow::Values& values) {
  PublishedRow row{
      kind,
      std::move(item),
      {{"server_name", server}, {"schema_name", text_cell(table.schema)}, {"table_name", text_cell(table.table)}}};
  row.values.insert(row.values.end(), values.begin(), values.end());
  return row;
}

PublishedRow status_row(const TableState& table, const Policy& policy) {
  PublishedRow row = row_about(RowKind::Table, "status", table.server, table.name,
                               {{"revision", count_cell(table.revision)},
                                {"table_rows", count_cell(table.rows)},
                                {"changed_rows", table.counted ? count_cell(table.changed) : std::nullopt},
                                {"staleness", fmt::format("{:.4f}", table.staleness)},
                                {"stale_since", time_cell(table.stale_since)},
                                {"last_check", time_cell(table.last_check)},
                                {"last_refresh", time_cell(table.last_refresh)},
                                {"last_error", text_cell(redact(table.last_error, policy))},
                                {"pinned", flag_cell(table.pinned)},
                                {"next_action", table.next_action},
                                {"next_action_at", time_cell(table.next_at)},
                                {"next_action_reason", text_cell(redact(table.next_reason, policy)).value_or("")}});
  row.salt = join(policy.private_columns, "\n");
  return row;
}

bool only_counters_moved(TableState before, const TableState& now) {
  before.writes = now.writes;
  before.just_written = now.just_written;
  before.restart_mark = now.restart_mark;
  before.changed = now.changed;
  before.total_changed = now.total_changed;
  before.staleness = now.staleness;
  before.next_reason = now.next_reason;
  return before == now;
}

}  // namespace

Mirror::Mirror(Connection& connection, bool hub, Store& store, std::shared_ptr<const Config> config, std::string server)
    : publisher_(connection, hub), store_(store), config_(std::move(config)), server_(std::move(server)) {
  publisher_.prepare_schema();
  for (auto& [table, content] : publisher_.published_tables(server_)) published_[table].digest = std::move(content);
}

std::vector<PublishedRow> Mirror::detail_rows(const TableState& table, const Policy& policy) {
  std::vector<PublishedRow> rows;
  const auto add = [&](RowKind kind, std::string item, const PublishedRow::Values& values) -> PublishedRow& {
    return rows.emplace_back(row_about(kind, std::move(item), table.server, table.name, values));
  };
  const auto shown = [&](const std::string& text) { return text_cell(redact(text, policy)); };
  for (const ColumnState& column : store_.columns(table.id)) {
    const bool hidden = policy.is_private(column.name);
    add(RowKind::Column, column.name,
        {{"column_name", column.name},
         {"version", column.version > 0 ? count_cell(column.version) : std::nullopt},
         {"pinned", flag_cell(column.pinned || table.pinned)},
         {"skipped_reason", hidden ? "private: its values are not published" : text_cell(column.skipped)},
         {"last_error", hidden ? std::nullopt : text_cell(column.error)}});
  }
  for (const Version& version : store_.versions(table.id)) {
    if (policy.is_private(version.column)) continue;
    add(RowKind::Version, fmt::format("{} {}", version.column, version.version),
        {{"column_name", version.column},
         {"version", count_cell(version.version)},
         {"created_at", time_cell(version.created_at)},
         {"method", version.method},
         {"reason", shown(version.reason).value_or("")},
         {"table_rows", count_cell(version.table_rows)}})
        .histogram = [this, version]() -> Cell {
      const auto body = store_.version_body(version.table_id, version.column, version.version);
      return body ? Cell(body->histogram) : std::nullopt;
    };
  }
  for (const Refresh& refresh : store_.refreshes(table.id)) {
    add(RowKind::Refresh, std::to_string(refresh.id),
        {{"started_at", time_cell(refresh.started_at)},
         {"duration_ms", fmt::format("{:.1f}", to_seconds(refresh.duration) * 1000)},
         {"reason", shown(refresh.reason).value_or("")},
         {"method", refresh.method},
         {"outcome", refresh.outcome},
         {"detail", shown(refresh.detail)},
         {"changed_rows", count_cell(refresh.changed_rows)},
         {"sampled_rows", count_cell(refresh.sampled_rows)},
         {"histograms_installed", count_cell(refresh.installed)}});
  }
  return rows;
}

void Mirror::publish(const TableState& table, Instant now) {
  if (table.policy_mark.empty() && table.last_error.empty()) return;  // nothing is known of it yet
  Published& published = published_[table.name];
  if (published.state == table) return;
  const Policy policy = config_->policy_for(server_, table.name);
  const PublishedRow status = status_row(table, policy);
  if (status.content_digest() != published.digest) {
    std::vector<PublishedRow> rows = detail_rows(table, policy);
    rows.push_back(status);
    publisher_.publish(publisher_.group_key(server_, table.name), rows);
  }
  published = {status.content_digest(), table, now};
}

void Mirror::publish_all(const std::vector<const TableState*>& tables, Instant now, Duration counter_delay) {
  if (++passes_ % kPassesPerSchemaCheck == 0 && publisher_.prepare_schema()) {
    published_.clear();
    alerts_digest_.clear();
    alerts_generation_ = -1;
  }
  size_t present = 0;
  for (const TableState* table : tables) {
    const auto known = published_.find(table->name);
    const Published* last = known == published_.end() ? nullptr : &known->second;
    const bool may_wait =
        last != nullptr && last->state &&
        (last->state == *table || (now < last->at + counter_delay && only_counters_moved(*last->state, *table)));
    if (!may_wait) publish(*table, now);
    present += may_wait || published_.contains(table->name) ? 1 : 0;
  }
  if (present < published_.size()) {
    std::set<TableName> names;
    for (const TableState* table : tables) names.insert(table->name);
    std::erase_if(published_, [&](const auto& entry) {
      if (names.contains(entry.first)) return false;
      publisher_.publish(publisher_.group_key(server_, entry.first), {});
      return true;
    });
  }
  publish_alerts();
}

void Mirror::publish_alerts() {
  const int64_t generation = store_.generation();
  if (generation == alerts_generation_) return;
  std::vector<PublishedRow> rows;
  for (const Alert& alert : store_.recent_alerts(server_)) {
    rows.push_back(row_about(RowKind::Alert, std::to_string(alert.id), server_, alert.table,
                             {{"kind", alert.kind},
                              {"message", text_cell(alert.message).value_or("")},
                              {"fired_at", time_cell(alert.fired_at)},
                              {"resolved_at", time_cell(alert.resolved_at)}}));
  }
  const std::string content = digest(join(rows, "", [](const PublishedRow& row) { return row.content_digest(); }));
  if (content != alerts_digest_) publisher_.publish(publisher_.group_key(server_, {}), rows);
  alerts_digest_ = content;
  alerts_generation_ = generation;
}

}  // namespace histkeeper
