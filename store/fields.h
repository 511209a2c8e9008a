// Maps each record to its SQL table, once for reading and writing. Private to the store.
#pragma once

#include <vector>

#include "store/records.h"
#include "store/sqlite.h"

namespace histkeeper {

// Each calls `field(name, member)` for every column but an automatic id, and returns the table's name.

inline const char* map_fields(ServerState& r, auto field) {
  field("name", r.name);
  field("address", r.address);
  field("engine", r.engine);
  field("version", r.version);
  field("role", r.role);
  field("started_at", r.started_at);
  field("server_writes", r.server_writes);
  field("unwatched_writes", r.unwatched_writes);
  field("unwatched_fingerprint", r.unwatched_fingerprint);
  field("written_at", r.written_at);
  field("troubles", r.troubles);
  field("failing_since", r.failing_since);
  field("guarded_percent", r.guarded_percent);
  field("node_id", r.node_id);
  field("cluster", r.cluster);
  field("primary_name", r.primary);
  field("family", r.family);
  field("source_address", r.succession.source_address);
  field("source_started_at", r.succession.source_started_at);
  field("promoted_at", r.succession.promoted_at);
  field("seen_promotion", r.succession.seen_promotion);
  field("replaced_by", r.succession.replaced_by);
  return "servers";
}

inline const char* map_fields(ChangeInFlight& r, auto field) {
  field("server", r.server);
  field("schema_name", r.table.schema);
  field("table_name", r.table.table);
  field("column_names", r.columns);
  field("activity", r.activity);
  field("statement", r.statement);
  field("incarnation", r.incarnation);
  field("started_at", r.started_at);
  return "changes_in_flight";
}

inline const char* map_fields(TableState& r, auto field) {
  field("server", r.server);
  field("schema_name", r.name.schema);
  field("table_name", r.name.table);
  field("row_count", r.rows);
  field("gone_since", r.gone_since);
  field("counted", r.last_poll.counted);
  field("evadable", r.last_poll.evadable);
  field("writes", r.last_poll.writes);
  field("identity", r.last_poll.identity);
  field("restart_mark", r.last_poll.restart_fingerprint);
  field("catalog_mark", r.last_poll.catalog_fingerprint);
  field("changed", r.changes.since_refresh);
  field("changed_by_guess", r.changes.guessed);
  field("total_changed", r.changes.total);
  field("changed_at_check", r.changes.at_check);
  field("changed_at_recount", r.changes.total_at_recount);
  field("uncommitted", r.changes.uncommitted);
  field("last_commit", r.changes.last_commit);
  field("checks", r.upkeep.checks);
  field("needs_look", r.pending.inspection);
  field("outside_change", r.pending.outside_change);
  field("auto_update_until", r.pending.auto_update_until);
  field("needs_flush", r.pending.flush);
  field("needs_provenance", r.pending.provenance);
  field("needs_trial_undo", r.pending.trial_undo);
  field("next_trial_undo", r.pending.next_trial_undo);
  field("excluded", r.excluded);
  field("suspected", r.changes.maybe_uncounted);
  field("just_written", r.last_poll.just_written);
  field("moving", r.upkeep.shifting);
  field("pinned", r.pinned);
  field("held_by", r.held_by);
  field("awaits_use", r.awaits_use);
  field("wanted_columns", r.wanted_columns);
  field("due_cause", r.pending.refresh.kind);
  field("due_reason", r.pending.refresh.detail);
  field("policy_mark", r.policy_signature);
  field("revision", r.revision);
  field("derived_statistics", r.derived_statistics);
  field("derived_error", r.derived_error);
  field("misestimate", r.misestimate);
  field("index_upkeep", r.indexes.upkeep);
  field("indexes_reviewed_at", r.indexes.reviewed_at);
  field("changed_at_index_review", r.indexes.total_at_review);
  field("next_index_review", r.indexes.next_review);
  field("index_revision", r.indexes.revision);
  field("index_note", r.indexes.note);
  field("bytes", r.last_poll.bytes);
  field("changed_at_bytes", r.last_poll.total_at_bytes);
  field("working_rows", r.fill.working_rows);
  field("drained_until", r.fill.drained_until);
  field("refills", r.fill.refills);
  field("last_check", r.upkeep.last_check);
  field("last_refresh", r.upkeep.last_refresh);
  field("cost_us", r.upkeep.cost);
  field("failures", r.failure.count);
  field("failed_action", r.failure.action);
  field("retry_at", r.failure.retry_at);
  field("deferrals", r.failure.deferrals);
  field("gap", r.gap);
  field("last_error", r.failure.error);
  field("staleness", r.plan.staleness);
  field("stale_since", r.plan.stale_since);
  field("due_since", r.plan.due_since);
  field("next_action", r.plan.action);
  field("next_at", r.plan.not_before);
  field("next_reason", r.plan.reason);
  return "tables";
}

// Columns and indexes both have these.
inline void map_custody(Custody& r, auto field) {
  field("owner", r.owner);
  field("care", r.care);
  field("care_cause", r.cause);
  field("changed_by", r.changed_by);
  field("unwatched", r.awaits_guard);
  field("rollbacks", r.hold.rollbacks);
  field("held_until", r.hold.until);
  field("changes_at_rollback", r.hold.table_changes);
}

inline const char* map_fields(ColumnState& r, auto field) {
  field("table_id", r.table_id);
  field("name", r.name);
  field("position", r.position);
  field("signature", r.signature);
  field("skipped", r.skipped);
  field("error", r.error);
  field("version", r.version);
  field("server_mark", r.server_fingerprint);
  field("others_version", r.others_version);
  map_custody(r.custody, field);
  field("why_used", r.why_used);
  field("refused_by", r.refused_by);
  field("pinned_version", r.pinned_version);
  field("measured_error", r.assessment.measured_error);
  field("needs_closer_sample", r.assessment.needs_closer_sample);
  field("drifted", r.assessment.drifted);
  field("closer_look_holds_until", r.assessment.closer_look_holds_until);
  field("sampled_distinct", r.assessment.sampled_distinct);
  field("changed_at_distinct", r.assessment.changes_at_distinct);
  field("earlier_version", r.review.earlier_version);
  field("unconfirmed", r.review.confirmation);
  field("withdrawn_version", r.review.suspect_version);
  return "columns";
}

inline const char* map_fields(IndexState& r, auto field) {
  field("table_id", r.table_id);
  field("name", r.name);
  field("signature", r.signature);
  field("prefixes", r.prefixes);
  field("measured_at", r.measurement.at);
  field("changes_at_measurement", r.measurement.table_changes);
  field("unmeasured", r.measurement.obstacle);
  field("server_mark", r.server_fingerprint);
  field("our_figures", r.ours);
  field("others_figures", r.others);
  map_custody(r.custody, field);
  field("obstacle", r.obstacle);
  field("cure", r.cure);
  field("earlier_period", r.review.earlier_period);
  field("earlier_figures", r.review.earlier);
  field("suspect_figures", r.review.suspect);
  field("losses", r.losses.count);
  field("losses_since", r.losses.since);
  return "indexes";
}

inline const char* map_fields(Version& r, auto field) {
  field("table_id", r.table_id);
  field("column_name", r.column);
  field("version", r.version);
  field("created_at", r.created_at);
  field("method", r.origin);
  field("reason", r.reason);
  field("table_rows", r.table_rows);
  field("signature", r.signature);
  field("original", r.original);
  field("auto_update", r.auto_update);
  field("replaced_none", r.replaced_none);
  return "versions";
}

inline const char* map_fields(Period& r, auto field) {
  field("table_id", r.table_id);
  field("statistic", r.statistic.kind);
  field("name", r.statistic.name);
  field("since", r.since);
  field("until", r.until);
  field("start", r.start);
  field("changed_by", r.changed_by);
  field("version", r.version);
  field("figures", r.figures);
  field("prefixes", r.prefixes);
  field("column_names", r.columns);
  return "periods";
}

inline const char* map_fields(JournalEntry& r, auto field) {
  field("table_id", r.table_id);
  field("statistic", r.statistic.kind);
  field("column_name", r.statistic.name);
  field("signature", r.signature);
  field("operation", r.operation);
  field("purpose", r.purpose);
  field("method", r.origin);
  field("reason", r.reason);
  field("histogram", r.body.histogram);
  field("engine_form", r.body.engine_form);
  field("version", r.version);
  field("auto_update", r.auto_update);
  field("earlier_figure", r.earlier_figures);
  field("trial_fingerprint", r.trial_fingerprint);
  return "journal";
}

inline const char* map_fields(Refresh& r, auto field) {
  field("table_id", r.table_id);
  field("started_at", r.started_at);
  field("duration_us", r.duration);
  field("reason", r.reason);
  field("method", r.origin);
  field("outcome", r.outcome);
  field("detail", r.detail);
  field("changed_rows", r.changed_rows);
  field("sampled_rows", r.sampled_rows);
  field("installed", r.installed);
  return "refreshes";
}

inline const char* map_fields(Alert& r, auto field) {
  field("kind", r.kind);
  field("server", r.server);
  field("schema_name", r.table.schema);
  field("table_name", r.table.table);
  field("message", r.message);
  field("news", r.news);
  field("fired_at", r.fired_at);
  field("notified_at", r.notified_at);
  field("resolved_at", r.resolved_at);
  return "alerts";
}

inline const char* map_fields(StatementState& r, auto field) {
  field("server", r.server);
  field("digest", r.key.digest);
  field("schema_name", r.key.schema);
  field("text", r.text);
  field("default_schema", r.default_schema);
  field("cut_off", r.cut_off);
  field("known_by_aliases", r.known_by_aliases);
  field("totals", r.totals);
  field("epoch", r.epoch);
  field("last_called", r.last_called);
  field("baseline", r.baseline);
  field("installs", r.installs);
  field("installed_at", r.installed_at);
  field("since_install", r.since_install);
  field("impact_id", r.impact_id);
  field("experiment", r.experiment);
  field("fruitless_experiments", r.fruitless_experiments);
  field("next_experiment", r.next_experiment);
  field("trend", r.trend);
  field("table_sizes", r.table_sizes);
  field("index_change", r.index_change);
  field("dormant", r.dormant);
  field("mending", r.mending);
  return "statements";
}

inline const char* map_fields(Impact& r, auto field) {
  field("server", r.server);
  field("digest", r.statement.digest);
  field("schema_name", r.statement.schema);
  field("installs", r.installs);
  field("installed_at", r.installed_at);
  field("measured_at", r.measured_at);
  field("unit", r.unit);
  field("before_install", r.before);
  field("after_install", r.after);
  field("effect", r.effect);
  field("measure", r.measure);
  field("obstacle", r.obstacle);
  field("remedy", r.remedy);
  field("note", r.note);
  field("running_calls", r.running_calls);
  field("is_slow", r.is_slow);
  return "impacts";
}

inline const char* map_fields(Message& r, auto field) {
  field("receiver", r.receiver);
  field("body", r.body);
  field("attempts", r.attempts);
  field("retry_at", r.retry_at);
  return "outbox";
}

template <class Record>
concept HasId = std::is_member_object_pointer_v<decltype(&Record::id)>;

struct FieldList {
  std::string table;
  std::string names;
  std::string placeholders;
};

template <class Record>
const FieldList& field_list() {
  static const FieldList kList = [] {
    Record record;
    Strings names;
    const char* table = map_fields(record, [&](const char* name, const auto& /*member*/) { names.emplace_back(name); });
    return FieldList{table, join(names, ", "), join(Strings(names.size(), "?"), ", ")};
  }();
  return kList;
}

template <class Record, class... Values>
std::vector<Record> select_records(Database& database, const std::string& clauses, const Values&... values) {
  const FieldList& list = field_list<Record>();
  Query query = database.query(
      "SELECT " + list.names + (HasId<Record> ? ", id" : "") + " FROM " + list.table + " " + clauses, values...);
  std::vector<Record> records;
  while (query.step()) {
    Record& record = records.emplace_back();
    map_fields(record, [&](const char* /*name*/, auto& member) { query.read(member); });
    if constexpr (HasId<Record>) query.read(record.id);
  }
  return records;
}

// Inserts the record, giving it an id if it has a place for one, or updates the row with its id or key.
template <class Record>
void save_record(Database& database, Record& record) {
  static const std::string kSql = [] {
    const FieldList& list = field_list<Record>();
    return "INSERT INTO " + list.table + " (" + list.names + (HasId<Record> ? ", id" : "") + ") VALUES (" +
           list.placeholders + (HasId<Record> ? ", nullif(?, 0)" : "") + ") ON CONFLICT" +
           (HasId<Record> ? " (id)" : "") + " DO UPDATE SET (" + list.names + ") = (excluded." +
           replace_all(list.names, ", ", ", excluded.") + ")";
  }();
  Query query = database.query(kSql);
  map_fields(record, [&](const char* /*name*/, const auto& member) { query.bind(member); });
  if constexpr (HasId<Record>) query.bind(record.id);
  query.step();
  if constexpr (HasId<Record>) record.id = record.id == 0 ? database.last_id() : record.id;
}

}  // namespace histkeeper
