#include "keeper/publish/mirror.h"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "keeper/indexes/findings.h"
#include "keeper/install/claims.h"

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
  PublishedRow row =
      row_about(RowKind::Table, "status", table.server, table.name,
                {{"revision", count_cell(table.revision)},
                 {"table_rows", count_cell(table.rows)},
                 {"changed_rows", table.last_poll.counted ? count_cell(table.changes.since_refresh) : std::nullopt},
                 {"staleness", fmt::format("{:.4f}", table.plan.staleness)},
                 {"stale_since", time_cell(table.plan.stale_since)},
                 {"last_check", time_cell(table.upkeep.last_check)},
                 {"last_refresh", time_cell(table.upkeep.last_refresh)},
                 {"last_error", text_cell(redact(table.failure.error, policy))},
                 {"pinned", flag_cell(table.pinned)},
                 {"next_action", name_of(table.plan.action)},
                 {"next_action_at", time_cell(table.plan.not_before)},
                 {"next_action_reason", text_cell(redact(table.plan.reason, policy)).value_or("")}});
  row.salt = policy.privacy_signature();
  return row;
}

PublishedRow impact_row(const Impact& impact) {
  const auto figure = [](double value) { return fmt::format("{:.3f}", value); };
  return row_about(RowKind::Impact, std::to_string(impact.id), impact.server, impact.table(),
                   {{"statement_id", impact.statement.digest},
                    {"column_names", impact.installs.text()},
                    {"effect", name_of(impact.effect)},
                    {"installed_at", time_cell(impact.installed_at)},
                    {"measured_at", time_cell(impact.measured_at)},
                    {"work_unit", impact.unit},
                    {"calls", count_cell(impact.after.calls)},
                    {"work_before", figure(impact.before.work_per_call())},
                    {"work_after", figure(impact.after.work_per_call())},
                    {"ms_before", figure(impact.before.seconds_per_call() * 1000)},
                    {"ms_after", figure(impact.after.seconds_per_call() * 1000)}});
}

PublishedRow prefix_row(const TableState& table, const PrefixReport& report) {
  const Json json = report.json();
  PublishedRow::Values values = {{"index_name", text_cell(report.index)},
                                 {"prefix_length", count_cell(report.length)},
                                 {"column_names", text_cell(report.prefix.columns)},
                                 {"verdict", name_of(report.condition)},
                                 {"note", text_cell(report.note)},
                                 {"measured_at", time_cell(report.measured_at)}};
  for (const char* name :
       {"optimizer_rows_per_key", "rows_per_key", "rows_per_key_low", "rows_per_key_high", "null_share", "q_error"}) {
    const Json& figure = json.at(name);
    values.emplace_back(name, figure.kind() == Json::Kind::Null ? Cell() : fmt::format("{:.3f}", figure.as_number()));
  }
  return row_about(RowKind::Index, fmt::format("{} {}", report.index, report.length), table.server, table.name, values);
}

bool only_counters_moved(TableState before, const TableState& now) {
  before.last_poll.writes = now.last_poll.writes;
  before.last_poll.bytes = now.last_poll.bytes;
  before.last_poll.total_at_bytes = now.last_poll.total_at_bytes;
  before.last_poll.just_written = now.last_poll.just_written;
  before.last_poll.restart_fingerprint = now.last_poll.restart_fingerprint;
  before.changes.since_refresh = now.changes.since_refresh;
  before.changes.total = now.changes.total;
  before.plan.staleness = now.plan.staleness;
  before.plan.reason = now.plan.reason;
  return before == now;
}

}  // namespace

Mirror::Mirror(Server& target, bool hub, Store& store, std::shared_ptr<const Config> config, std::string server)
    : publisher_(*target.publisher), source_{std::move(server), hub}, store_(store), config_(std::move(config)) {
  catch_up();
}

void Mirror::catch_up() {
  const std::string incarnation = publisher_.prepare();
  if (std::exchange(incarnation_, incarnation) == incarnation) return;
  published_.clear();
  alerts_digest_.clear();
  alerts_generation_ = -1;
  for (auto& [table, content] : publisher_.published_tables(source_)) published_[table].digest = std::move(content);
}

std::vector<PublishedRow> Mirror::detail_rows(const TableState& table, const Policy& policy,
                                              const std::string& withheld) {
  std::vector<PublishedRow> rows;
  const auto add = [&](RowKind kind, std::string item, const PublishedRow::Values& values) -> PublishedRow& {
    return rows.emplace_back(row_about(kind, std::move(item), table.server, table.name, values));
  };
  const auto shown = [&](const Remark& text) { return text_cell(redact(text, policy)); };
  for (const ColumnState& column : store_.columns(table.id)) {
    const bool hidden = policy.hides(column.name);
    std::string why_hidden =
        policy.is_private(column.name) ? "private: its values are not published" : "the policy excludes it";
    if (!withheld.empty()) why_hidden = withheld;
    add(RowKind::Column, column.name,
        {{"column_name", column.name},
         {"version", column.version > 0 ? count_cell(column.version) : std::nullopt},
         {"pinned", flag_cell(column.custody.is_pinned() || table.pinned)},
         {"skipped_reason", hidden ? why_hidden : text_cell(column.skipped.value_or(""))},
         {"last_error", hidden ? std::nullopt : text_cell(column.error)}});
  }
  for (const Version& version : store_.versions(table.id)) {
    if (policy.hides(version.column)) continue;
    add(RowKind::Version, fmt::format("{} {}", version.column, version.version),
        {{"column_name", version.column},
         {"version", count_cell(version.version)},
         {"created_at", time_cell(version.created_at)},
         {"method", name_of(version.origin)},
         {"reason", shown(version.reason).value_or("")},
         {"table_rows", count_cell(version.table_rows)}})
        .histogram = [this, version]() -> Cell {
      const auto body = store_.version_body(version.table_id, version.column, version.version);
      return body ? Cell(body->histogram) : std::nullopt;
    };
  }
  for (const PrefixReport& report : prefix_reports(store_.indexes(table.id))) rows.push_back(prefix_row(table, report));
  for (const Refresh& refresh : store_.refreshes(table.id)) {
    add(RowKind::Refresh, std::to_string(refresh.id),
        {{"started_at", time_cell(refresh.started_at)},
         {"duration_ms", fmt::format("{:.1f}", to_seconds(refresh.duration) * 1000)},
         {"reason", shown(refresh.reason).value_or("")},
         {"method", name_of(refresh.origin)},
         {"outcome", name_of(refresh.outcome)},
         {"detail", shown(refresh.detail)},
         {"changed_rows", count_cell(refresh.changed_rows)},
         {"sampled_rows", count_cell(refresh.sampled_rows)},
         {"histograms_installed", count_cell(refresh.installed)}});
  }
  return rows;
}

void Mirror::publish(const TableState& table, Instant now) {
  if (!table.was_inspected() && table.failure.error.empty()) return;  // nothing is known of it yet
  Published& published = published_[table.name];
  if (published.state == table) return;
  Policy policy = config_->policy_for(source_.server, table.name);
  const std::string withheld = publisher_.reason_to_withhold(source_, table.name);
  if (!withheld.empty()) policy.private_columns = {"*"};
  const PublishedRow status = status_row(table, policy);
  // Until the table is inspected, another store's claims may be newer than what this one knows.
  const bool keeps_notes =
      table.pending.inspection && table.failure.error.empty() && table.plan.action == Action::Inspect;
  // The other rows change only with one of these, while the status of a busy table changes all the time.
  const std::string details =
      fmt::format("{} {} {} {} {} {}", table.id, table.revision, table.pinned, keeps_notes, status.salt, withheld);
  const std::string status_digest = status.content_digest();
  const bool differs = status_digest != published.digest;
  if (differs && details == published.details) {
    publisher_.publish(source_, table.name, {status}, Publisher::Extent::Status);
  } else if (differs) {
    std::vector<PublishedRow> rows = detail_rows(table, policy, withheld);
    rows.push_back(status);
    if (!source_.on_hub && !keeps_notes)
      std::ranges::move(claim_notes(store_, table, *config_->find_server(source_.server), policy),
                        std::back_inserter(rows));
    publisher_.publish(source_, table.name, rows,
                       keeps_notes ? Publisher::Extent::AllButNotes : Publisher::Extent::All);
    published.details = details;
  }
  published.digest = status_digest;
  published.state = table;
  published.at = now;
}

void Mirror::publish_all(const std::vector<const TableState*>& tables, Instant now, Duration counter_delay) {
  publisher_.protect_replication();
  if (++passes_ % kPassesPerSchemaCheck == 0) catch_up();
  size_t present = 0;
  for (const TableState* table : tables) {
    const auto known = published_.find(table->name);
    const Published* last = known == published_.end() ? nullptr : &known->second;
    const bool may_wait = last != nullptr && last->state &&
                          (last->state == *table || (std::chrono::abs(now - last->at) < counter_delay &&
                                                     only_counters_moved(*last->state, *table)));
    if (!may_wait) publish(*table, now);
    present += may_wait || published_.contains(table->name) ? 1 : 0;
  }
  if (present < published_.size()) {
    std::set<TableName> names;
    for (const TableState* table : tables) names.insert(table->name);
    std::erase_if(published_, [&](const auto& entry) {
      if (names.contains(entry.first)) return false;
      publisher_.publish(source_, entry.first, {}, Publisher::Extent::All);
      return true;
    });
  }
  publish_alerts();
}

void Mirror::publish_alerts() {
  const int64_t generation = store_.generation();
  if (generation == alerts_generation_) return;
  std::vector<PublishedRow> rows;
  std::vector<Alert> alerts = store_.recent_alerts(source_.server);
  // A replica's schema is a copy of this one.
  for (const ServerState& replica : source_.on_hub ? std::vector<ServerState>{} : store_.servers()) {
    if (replica.primary == source_.server)
      std::ranges::copy_if(store_.recent_alerts(replica.name), std::back_inserter(alerts),
                           [](const Alert& alert) { return alert.kind == AlertKind::ReplicaStale; });
  }
  for (const Alert& alert : alerts) {
    rows.push_back(row_about(RowKind::Alert, std::to_string(alert.id), alert.server, alert.table,
                             {{"kind", name_of(alert.kind)},
                              {"message", text_cell(alert.message).value_or("")},
                              {"fired_at", time_cell(alert.fired_at)},
                              {"resolved_at", time_cell(alert.resolved_at)}}));
  }
  std::ranges::transform(store_.recent_changes(source_.server), std::back_inserter(rows), impact_row);
  const std::string content = digest(join(rows, "", [](const PublishedRow& row) { return row.content_digest(); }));
  if (content != alerts_digest_) publisher_.publish(source_, {}, rows, Publisher::Extent::All);
  alerts_digest_ = content;
  alerts_generation_ = generation;
}

}  // namespace histkeeper
