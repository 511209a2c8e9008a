// Maps each record to its SQL table, once for reading and writing. Private to the store.
#pragma once

#include <vector>

#include "store/records.h"
#include "store/sqlite.h"

namespace histkeeper {

// Each calls `field(name, member)` for every column but an automatic id, and returns the table's name.

inline const char* map_fields(ServerState& r, auto field) {
  field("name", r.name);
  field("engine", r.engine);
  field("version", r.version);
  field("role", r.role);
  field("started_at", r.started_at);
  field("server_writes", r.server_writes);
  field("error", r.error);
  field("failing_since", r.failing_since);
  field("counters_problem", r.counters_problem);
  field("publish_error", r.publish_error);
  field("hold", r.hold);
  return "servers";
}

inline const char* map_fields(TableState& r, auto field) {
  field("server", r.server);
  field("schema_name", r.name.schema);
  field("table_name", r.name.table);
  field("row_count", r.rows);
  field("gone_since", r.gone_since);
  field("counted", r.counted);
  field("writes", r.writes);
  field("identity", r.identity);
  field("restart_mark", r.restart_mark);
  field("catalog_mark", r.catalog_mark);
  field("changed", r.changed);
  field("total_changed", r.total_changed);
  field("changed_at_check", r.changed_at_check);
  field("changed_at_recount", r.changed_at_recount);
  field("uncommitted", r.uncommitted);
  field("checks", r.checks);
  field("needs_look", r.needs_look);
  field("needs_flush", r.needs_flush);
  field("suspected", r.suspected);
  field("appending", r.appending);
  field("just_written", r.just_written);
  field("moving", r.moving);
  field("pinned", r.pinned);
  field("wanted_columns", r.wanted_columns);
  field("due_reason", r.due_reason);
  field("policy_mark", r.policy_mark);
  field("revision", r.revision);
  field("last_check", r.last_check);
  field("last_refresh", r.last_refresh);
  field("cost_us", r.cost);
  field("failures", r.failures);
  field("retry_at", r.retry_at);
  field("last_error", r.last_error);
  field("staleness", r.staleness);
  field("stale_since", r.stale_since);
  field("due_since", r.due_since);
  field("next_action", r.next_action);
  field("next_at", r.next_at);
  field("next_reason", r.next_reason);
  return "tables";
}

inline const char* map_fields(ColumnState& r, auto field) {
  field("table_id", r.table_id);
  field("name", r.name);
  field("position", r.position);
  field("signature", r.signature);
  field("skipped", r.skipped);
  field("error", r.error);
  field("version", r.version);
  field("server_mark", r.server_mark);
  field("pinned", r.pinned);
  field("pinned_version", r.pinned_version);
  return "columns";
}

inline const char* map_fields(Version& r, auto field) {
  field("table_id", r.table_id);
  field("column_name", r.column);
  field("version", r.version);
  field("created_at", r.created_at);
  field("method", r.method);
  field("reason", r.reason);
  field("table_rows", r.table_rows);
  field("signature", r.signature);
  field("original", r.original);
  return "versions";
}

inline const char* map_fields(Refresh& r, auto field) {
  field("table_id", r.table_id);
  field("started_at", r.started_at);
  field("duration_us", r.duration);
  field("reason", r.reason);
  field("method", r.method);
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
  field("fired_at", r.fired_at);
  field("notified_at", r.notified_at);
  field("resolved_at", r.resolved_at);
  return "alerts";
}

inline const char* map_fields(Message& r, auto field) {
  field("receiver", r.receiver);
  field("body", r.body);
  field("attempts", r.attempts);
  field("retry_at", r.retry_at);
  return "outbox";
}

template <class Record>
concept HasId = requires(Record record) { record.id; };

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
