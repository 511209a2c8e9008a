#include "store/store.h"

#include "store/fields.h"

namespace histkeeper {
namespace {

constexpr int64_t kKeptSampleBytes = int64_t{256} << 20U;
constexpr int64_t kResolvedAlertsShown = 200;

template <class Record>
std::optional<Record> first_of(std::vector<Record> records) {
  if (records.empty()) return std::nullopt;
  return std::move(records.front());
}

}  // namespace

void Store::transaction(const std::function<void()>& work) {
  const Guard guard(mutex_);
  if (in_transaction_) {
    work();
    return;
  }
  database_.run("BEGIN IMMEDIATE");
  in_transaction_ = true;
  try {
    work();
    database_.run("COMMIT");
    in_transaction_ = false;
  } catch (...) {
    database_.roll_back();
    in_transaction_ = false;
    throw;
  }
}

int64_t Store::foreign_writes() {
  const Guard guard(mutex_);
  return database_.value<int64_t>("PRAGMA data_version");
}

int64_t Store::generation() {
  const Guard guard(mutex_);
  return foreign_writes() + database_.own_changes();
}

template <class Record, class... Values>
std::vector<Record> Store::select(const std::string& clauses, const Values&... values) {
  const Guard guard(mutex_);
  return select_records<Record>(database_, clauses, values...);
}

template <class... Values>
void Store::run(const std::string& sql, const Values&... values) {
  const Guard guard(mutex_);
  database_.run(sql, values...);
}

template <class Record>
void Store::save(Record& record) {
  const Guard guard(mutex_);
  save_record(database_, record);
}
template void Store::save(ServerState&);
template void Store::save(TableState&);
template void Store::save(ColumnState&);
template void Store::save(Refresh&);
template void Store::save(Alert&);
template void Store::save(Message&);

std::vector<ServerState> Store::servers() { return select<ServerState>("ORDER BY name"); }

ServerState Store::server(const std::string& name) {
  return first_of(select<ServerState>("WHERE name = ?", name)).value_or(ServerState{.name = name});
}

std::vector<TableState> Store::tables(const std::string& server) {
  return select<TableState>("WHERE server = ? AND gone_since = 0 ORDER BY schema_name, table_name", server);
}

std::vector<TableState> Store::troubled_tables() {
  return select<TableState>("WHERE gone_since = 0 AND (stale_since > 0 OR failures > 0)");
}

std::optional<TableState> Store::table(const std::string& server, const TableName& name) {
  return first_of(
      select<TableState>("WHERE server = ? AND schema_name = ? AND table_name = ?", server, name.schema, name.table));
}

void Store::forget_gone_tables(const std::string& server, Instant before) {
  run("DELETE FROM tables WHERE server = ? AND gone_since BETWEEN 1 AND ?", server, before);
}

std::optional<TableInfo> Store::definition(int64_t table_id) {
  const Guard guard(mutex_);
  const auto json = database_.value<std::string>("SELECT definition FROM definitions WHERE table_id = ?", table_id);
  if (json.empty()) return std::nullopt;
  return table_from_json(Json::parse(json));
}

void Store::save_definition(int64_t table_id, const TableInfo& definition) {
  run("INSERT INTO definitions VALUES (?1, ?2) ON CONFLICT DO UPDATE SET definition = ?2 WHERE definition <> ?2",
      table_id, to_json(definition).dump());
}

std::vector<ColumnState> Store::columns(int64_t table_id) {
  return select<ColumnState>("WHERE table_id = ? ORDER BY position", table_id);
}

void Store::forget_column(int64_t table_id, const std::string& column) {
  run("DELETE FROM columns WHERE table_id = ? AND name = ?", table_id, column);
}

std::vector<Version> Store::versions(int64_t table_id) {
  return select<Version>("WHERE table_id = ? ORDER BY column_name, version DESC", table_id);
}

std::optional<Version> Store::version(int64_t table_id, const std::string& column, int64_t version) {
  return first_of(select<Version>("WHERE table_id = ? AND column_name = ? AND version = ?", table_id, column, version));
}

std::optional<VersionBody> Store::version_body(int64_t table_id, const std::string& column, int64_t version) {
  const Guard guard(mutex_);
  Query query = database_.query(
      "SELECT histogram, engine_form FROM versions WHERE table_id = ? AND column_name = ? AND version = ?", table_id,
      column, version);
  if (!query.step()) return std::nullopt;
  return VersionBody{query.next<std::string>(), query.next<std::string>()};
}

void Store::add_version(Version& version, const VersionBody& body) {
  const Guard guard(mutex_);
  version.version =
      1 + database_.value<int64_t>("SELECT max(version) FROM versions WHERE table_id = ? AND column_name = ?",
                                   version.table_id, version.column);
  const FieldList& list = field_list<Version>();
  Query query = database_.query(
      "INSERT INTO versions (histogram, engine_form, " + list.names + ") VALUES (?, ?, " + list.placeholders + ")",
      body.histogram, body.engine_form);
  map_fields(version, [&](const char* /*name*/, const auto& member) { query.bind(member); });
  query.step();
}

std::vector<Refresh> Store::refreshes(int64_t table_id) {
  return select<Refresh>("WHERE table_id = ? ORDER BY id DESC", table_id);
}

void Store::close_interrupted(const std::string& server) {
  const std::string open = " WHERE outcome = 'running' AND table_id IN (SELECT id FROM tables WHERE server = ?)";
  if (select<Refresh>(open, server).empty()) return;
  transaction([&] {
    run("UPDATE tables SET needs_look = 1, revision = revision + 1,"
        " due_reason = iif(due_reason = '', 'the last refresh was interrupted', due_reason)"
        " WHERE id IN (SELECT table_id FROM refreshes" +
            open + ")",
        server);
    run("UPDATE refreshes SET outcome = 'interrupted'" + open, server);
  });
}

void Store::prune(int64_t table_id, const Retention& retention) {
  // The newest version stays too, so that its number is never given out again.
  run(R"(DELETE FROM versions WHERE rowid IN (
           SELECT row FROM (SELECT rowid AS row, column_name, version AS number, created_at, original,
                                   row_number() OVER (PARTITION BY column_name ORDER BY version DESC) AS age
                            FROM versions WHERE table_id = ?1)
           JOIN columns ON table_id = ?1 AND name = column_name
           WHERE age > 1 AND (age > ?2 OR created_at < ?3) AND NOT original AND number NOT IN (version, pinned_version)))",
      table_id, retention.versions, retention.not_before);
  run(R"(DELETE FROM refreshes WHERE id IN (
           SELECT id FROM (SELECT id, started_at, row_number() OVER (ORDER BY id DESC) AS age FROM refreshes WHERE table_id = ?1)
           WHERE age > 1 AND (age > ?2 OR started_at < ?3)))",
      table_id, retention.refreshes, retention.not_before);
}

std::string Store::kept_sample(int64_t table_id) {
  const Guard guard(mutex_);
  return database_.value<std::string>("SELECT sample FROM kept_samples WHERE table_id = ?", table_id);
}

void Store::keep_sample(int64_t table_id, std::string sample, Instant now) {
  if (sample.empty()) {
    run("DELETE FROM kept_samples WHERE table_id = ?", table_id);
    return;
  }
  run("REPLACE INTO kept_samples VALUES (?, ?, ?)", table_id, now, Blob{std::move(sample)});
  run(R"(DELETE FROM kept_samples WHERE table_id IN (
           SELECT table_id FROM (SELECT table_id, sum(length(sample)) OVER (ORDER BY kept_at DESC) AS bytes FROM kept_samples)
           WHERE bytes > ?))",
      kKeptSampleBytes);
}

std::vector<Alert> Store::firing_alerts() { return select<Alert>("WHERE resolved_at = 0 ORDER BY id"); }

std::vector<Alert> Store::untold_alerts() {
  return select<Alert>("WHERE notified_at < max(fired_at, resolved_at) ORDER BY id");
}

std::vector<Alert> Store::recent_alerts(const std::string& server) {
  return select<Alert>(R"(WHERE server = ?1 AND (resolved_at = 0 OR id IN (
                            SELECT id FROM alerts WHERE server = ?1 AND resolved_at > 0 ORDER BY resolved_at DESC LIMIT ?2)) ORDER BY id)",
                       server, kResolvedAlertsShown);
}

void Store::prune_alerts(Instant not_before) {
  run("DELETE FROM alerts WHERE resolved_at BETWEEN 1 AND ?", not_before);
}

std::optional<Message> Store::oldest_message(const std::string& receiver) {
  return first_of(select<Message>("WHERE receiver = ? ORDER BY id LIMIT 1", receiver));
}

int64_t Store::waiting_messages() {
  const Guard guard(mutex_);
  return database_.value<int64_t>("SELECT count(*) FROM outbox");
}

void Store::forget_message(int64_t id) { run("DELETE FROM outbox WHERE id = ?", id); }

}  // namespace histkeeper
