// Reads, writes and prunes the store's records.
#include <fmt/format.h>
#include <algorithm>
#include <set>

#include "store/fields.h"
#include "store/store.h"

namespace histkeeper {
namespace {

constexpr int64_t kResolvedAlertsShown = 200;
constexpr int64_t kChangesShown = 1000;
constexpr int64_t kImpactsPerStatement = 10;

template <class Record>
std::optional<Record> first_of(std::vector<Record> records) {
  if (records.empty()) return std::nullopt;
  return std::move(records.front());
}

}  // namespace

template <class Record, class... Values>
std::vector<Record> Store::select(const std::string& clauses, const Values&... values) {
  const Guard guard(mutex_);
  return select_records<Record>(database_, clauses, values...);
}

template <class... Values>
void Store::run(const std::string& sql, const Values&... values) {
  const Guard guard(mutex_);
  database_.run(sql, values...);
  notify_commit();
}

template <class Record>
void Store::save(Record& record) {
  const Guard guard(mutex_);
  save_record(database_, record);
  notify_commit();
}
template void Store::save(ServerState&);
template void Store::save(TableState&);
template void Store::save(ColumnState&);
template void Store::save(IndexState&);
template void Store::save(Period&);
template void Store::save(Refresh&);
template void Store::save(JournalEntry&);
template void Store::save(ChangeInFlight&);
template void Store::save(Alert&);
template void Store::save(Message&);
template void Store::save(StatementState&);
template void Store::save(Impact&);

std::vector<ServerState> Store::servers() { return select<ServerState>("ORDER BY name"); }

ServerState Store::server(const std::string& name) {
  return first_of(select<ServerState>("WHERE name = ?", name)).value_or(ServerState{.name = name});
}

std::vector<ServerState> Store::family(const std::string& family) {
  return select<ServerState>("WHERE family = ?", family);
}

std::vector<ServerState> Store::followers(const std::string& address) {
  return select<ServerState>("WHERE source_address = ? AND source_address <> '' ORDER BY promoted_at", address);
}

void Store::rename_server(const std::string& from, const std::string& to) {
  transaction([&] {
    database_.run_script("PRAGMA defer_foreign_keys = ON");
    run("UPDATE servers SET name = ?2 WHERE name = ?1", from, to);
    run("UPDATE tables SET revision = revision + 1 WHERE server = ?", from);
    for (const char* table : {"tables", "statements", "impacts", "alerts", "changes_in_flight"})
      run(fmt::format("UPDATE {} SET server = ?2 WHERE server = ?1", table), from, to);
  });
}

std::optional<ChangeInFlight> Store::change_in_flight(const std::string& server) {
  return first_of(select<ChangeInFlight>("WHERE server = ?", server));
}

void Store::forget_change_in_flight(const std::string& server) {
  run("DELETE FROM changes_in_flight WHERE server = ?", server);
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

std::vector<TableState> Store::gone_tables(const std::string& server) {
  return select<TableState>("WHERE server = ? AND gone_since > 0", server);
}

std::vector<TableState> Store::tables_on_trial(const std::string& server) {
  return select<TableState>(
      "INDEXED BY tables_on_trial WHERE server = ? AND needs_trial_undo AND (gone_since = 0 OR excluded)", server);
}

std::vector<TableState> Store::namesakes(const TableState& table) {
  return select<TableState>(
      "WHERE server IN (SELECT name FROM servers WHERE name <> ?) AND schema_name = ? AND table_name = ?", table.server,
      table.name.schema, table.name.table);
}

void Store::forget_table(int64_t id) { run("DELETE FROM tables WHERE id = ?", id); }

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
  transaction([&] {
    run("DELETE FROM columns WHERE table_id = ? AND name = ?", table_id, column);
    run("DELETE FROM journal WHERE table_id = ? AND statistic = 'histogram' AND column_name = ?", table_id, column);
    run("DELETE FROM periods WHERE table_id = ? AND statistic = 'histogram' AND name = ?", table_id, column);
  });
}

void Store::copy_column(const ColumnState& from, int64_t table_id, const std::string& name) {
  transaction([&] {
    forget_column(table_id, name);
    ColumnState copy = from;
    copy.table_id = table_id;
    copy.name = name;
    save(copy);
    for (Version& version : select<Version>("WHERE table_id = ? AND column_name = ?", from.table_id, from.name)) {
      const VersionBody body = version_body(from.table_id, from.name, version.version).value_or(VersionBody{});
      version.table_id = table_id;
      version.column = name;
      add_version(version, body);
    }
    for (Period& period : select<Period>("WHERE table_id = ? AND statistic = 'histogram' AND name = ? ORDER BY id",
                                         from.table_id, from.name)) {
      period.id = 0;
      period.table_id = table_id;
      period.statistic.name = name;
      save(period);
    }
    for (JournalEntry& entry : journal(from.table_id)) {
      if (entry.statistic != from.id()) continue;
      entry.table_id = table_id;
      entry.statistic.name = name;
      save(entry);
    }
  });
}

void Store::copy_columns(int64_t from_table_id, int64_t table_id) {
  transaction([&] {
    run("DELETE FROM columns WHERE table_id = ?", table_id);
    run("DELETE FROM periods WHERE table_id = ?", table_id);
    for (Period& period :
         select<Period>("WHERE table_id = ? AND statistic <> 'histogram' ORDER BY id", from_table_id)) {
      period.id = 0;
      period.table_id = table_id;
      save(period);
    }
    clear_journal(table_id);
    for (const ColumnState& column : columns(from_table_id)) copy_column(column, table_id, column.name);
    run("DELETE FROM indexes WHERE table_id = ?", table_id);
    for (IndexState& index : indexes(from_table_id)) {
      index.table_id = table_id;
      save(index);
    }
    for (JournalEntry& entry : journal(from_table_id)) {
      entry.table_id = table_id;
      if (!entry.statistic.is_histogram()) save(entry);
    }
  });
}

std::vector<IndexState> Store::indexes(int64_t table_id) {
  return select<IndexState>("WHERE table_id = ? ORDER BY name", table_id);
}

void Store::forget_index(int64_t table_id, const std::string& index) {
  run("DELETE FROM indexes WHERE table_id = ? AND name = ?", table_id, index);
}

std::vector<GuardedStatistic> Store::guarded_statistics(const std::string& server) {
  const Guard guard(mutex_);
  std::vector<GuardedStatistic> guarded;
  const auto add = [&]<class Record>(const Record& /*any*/) {
    // The first condition is that of the partial index.
    for (const Record& record : select<Record>(
             fmt::format("INDEXED BY guarded_{} WHERE (unwatched OR care IN ('under_test', 'held_back')) AND "
                         "(SELECT server FROM tables WHERE id = table_id AND gone_since = 0) = ?",
                         field_list<Record>().table),
             server)) {
      Query table = database_.query("SELECT schema_name, table_name FROM tables WHERE id = ?", record.table_id);
      if (table.step())
        guarded.push_back({{table.next<std::string>(), table.next<std::string>()}, record.id(), record.custody});
    }
  };
  add(ColumnState());
  add(IndexState());
  return guarded;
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

int64_t Store::newest_version(int64_t table_id, const std::string& column) {
  const Guard guard(mutex_);
  return database_.value<int64_t>("SELECT max(version) FROM versions WHERE table_id = ? AND column_name = ?", table_id,
                                  column);
}

void Store::add_version(Version version, const VersionBody& body) {
  const Guard guard(mutex_);
  const FieldList& list = field_list<Version>();
  Query query = database_.query(
      "INSERT INTO versions (histogram, engine_form, " + list.names + ") VALUES (?, ?, " + list.placeholders + ")",
      body.histogram, body.engine_form);
  map_fields(version, [&](const char* /*name*/, const auto& member) { query.bind(member); });
  query.step();
}

std::vector<Period> Store::periods(int64_t table_id) {
  return select<Period>("WHERE table_id = ? ORDER BY id DESC", table_id);
}

std::vector<Period> Store::lasting_figures(int64_t table_id) {
  return select<Period>("WHERE table_id = ? AND statistic IN ('index', 'row_count') AND until = 0", table_id);
}

std::vector<Period> Store::index_changes(int64_t after_id) {
  return select<Period>("WHERE id > ? AND statistic = 'index' AND start IN ('added', 'dropped')", after_id);
}

int64_t Store::last_period_id() {
  const Guard guard(mutex_);
  return database_.value<int64_t>("SELECT max(id) FROM periods");
}

std::optional<Period> Store::period(int64_t id) { return first_of(select<Period>("WHERE id = ?", id)); }

void Store::begin_period(Period& period) {
  transaction([&] {
    run("UPDATE periods SET until = ? WHERE table_id = ? AND statistic = ? AND name = ? AND until = 0", period.since,
        period.table_id, period.statistic.kind, period.statistic.name);
    save(period);
  });
}

std::vector<Refresh> Store::refreshes(int64_t table_id) {
  return select<Refresh>("WHERE table_id = ? ORDER BY id DESC", table_id);
}

void Store::move_refreshes(int64_t from_table_id, int64_t table_id) {
  run("UPDATE refreshes SET table_id = ?2 WHERE table_id = ?1", from_table_id, table_id);
}

void Store::set_original(int64_t table_id, const std::string& column, int64_t version) {
  run("UPDATE versions SET original = (version = ?3) WHERE table_id = ?1 AND column_name = ?2 AND original <> (version "
      "= ?3)",
      table_id, column, version);
}

std::vector<Refresh> Store::running_refreshes(const std::string& server) {
  return select<Refresh>("WHERE outcome = 'running' AND table_id IN (SELECT id FROM tables WHERE server = ?)", server);
}

std::vector<JournalEntry> Store::journal(int64_t table_id) {
  return select<JournalEntry>("WHERE table_id = ?", table_id);
}

void Store::clear_journal(int64_t table_id) { run("DELETE FROM journal WHERE table_id = ?", table_id); }

std::set<std::pair<StatisticId, int64_t>> Store::needed_by_guard(const TableState& table) {
  std::set<std::pair<StatisticId, int64_t>> needed;
  for (Query lists = database_.query(R"(
           SELECT installs FROM statements WHERE server = ?1 AND installs <> '[]'
           UNION SELECT dormant FROM statements WHERE server = ?1 AND dormant <> '[]'
           UNION SELECT json_extract(mending, '$[0]') FROM statements WHERE server = ?1 AND mending <> ''
           UNION SELECT installs FROM impacts WHERE server = ?1 AND effect <> 'same' AND is_slow AND remedy <> '')",
                                     table.server);
       lists.step();) {
    for (const Install& install : lists.next<Installs>().items) {
      if (install.table == table.name)
        needed.insert({{install.statistic, install.earlier_version}, {install.statistic, install.version}});
    }
  }
  return needed;
}

void Store::prune_periods(const TableState& table, const Retention& retention) {
  const Guard guard(mutex_);
  run(R"(DELETE FROM periods WHERE table_id = ?1 AND until > 0 AND version > 0 AND NOT EXISTS (
           SELECT 1 FROM versions v WHERE v.table_id = ?1 AND column_name = name AND v.version = periods.version))",
      table.id);
  const std::vector<Period> expired = select<Period>(R"(WHERE id IN (
      SELECT id FROM (SELECT id, since, until, start, row_number() OVER (PARTITION BY statistic, name ORDER BY id DESC) AS age
                      FROM periods WHERE table_id = ?1)
      WHERE age > ?2 OR until BETWEEN 1 AND ?3 OR start = 'dropped' AND since < ?3) ORDER BY id DESC)",
                                                     table.id, std::max(retention.refreshes, 1), retention.not_before);
  if (expired.empty()) return;
  auto needed = needed_by_guard(table);
  for (const Period& period : expired) {
    // A version may have several periods, of which the latest will do.
    if (needed.erase({period.statistic, period.number()}) == 0) run("DELETE FROM periods WHERE id = ?", period.id);
  }
}

void Store::prune_versions(const TableState& table, const Retention& retention) {
  // The newest version stays, so that its number is never given out again.
  std::set<std::pair<std::string, int64_t>> expired;
  std::map<std::string, int> ages;
  for (const Version& version : versions(table.id)) {
    const int age = ++ages[version.column];
    if (age > 1 && !version.original && (age > retention.versions || version.created_at < retention.not_before))
      expired.emplace(version.column, version.version);
  }
  for (const ColumnState& column : expired.empty() ? std::vector<ColumnState>{} : columns(table.id)) {
    for (const int64_t version : column.needed_versions()) expired.erase({column.name, version});
    // However old it is, `restore` can go back to what the last refresh has replaced.
    if (retention.versions > 1 && column.review.earlier_version + 1 == column.version)
      expired.erase({column.name, column.review.earlier_version});
  }
  if (expired.empty()) return;
  for (const auto& [id, version] : needed_by_guard(table)) {
    if (id.is_histogram()) expired.erase({id.name, version});
  }
  for (const auto& [column, version] : expired)
    run("DELETE FROM versions WHERE table_id = ? AND column_name = ? AND version = ?", table.id, column, version);
}

void Store::prune(const TableState& table, const Retention& retention) {
  const Guard guard(mutex_);
  prune_versions(table, retention);
  run(R"(DELETE FROM refreshes WHERE id IN (
           SELECT id FROM (SELECT id, started_at, row_number() OVER (ORDER BY id DESC) AS age FROM refreshes WHERE table_id = ?1)
           WHERE age > 1 AND (age > ?2 OR started_at < ?3)))",
      table.id, retention.refreshes, retention.not_before);
}

std::vector<StatementState> Store::statements(const std::string& server) {
  return select<StatementState>("WHERE server = ?", server);
}

std::optional<StatementState> Store::statement(const std::string& server, const StatementKey& key) {
  return first_of(
      select<StatementState>("WHERE server = ? AND digest = ? AND schema_name = ?", server, key.digest, key.schema));
}

int64_t Store::statements_revision(const std::string& server) {
  const Guard guard(mutex_);
  return database_.value<int64_t>("SELECT revision FROM statement_revisions WHERE server = ?", server);
}

int64_t Store::revise_statements(const std::string& server) {
  run("INSERT INTO statement_revisions VALUES (?, 1) ON CONFLICT DO UPDATE SET revision = revision + 1", server);
  return statements_revision(server);
}

void Store::forget_statement(const StatementState& statement) {
  run("DELETE FROM statements WHERE server = ? AND digest = ? AND schema_name = ?", statement.server,
      statement.key.digest, statement.key.schema);
}

std::vector<Impact> Store::impacts(const std::string& server) {
  return select<Impact>("WHERE server = ? ORDER BY id DESC", server);
}

std::vector<Impact> Store::impacts(const std::string& server, const StatementKey& statement) {
  return select<Impact>("WHERE server = ? AND digest = ? AND schema_name = ? ORDER BY id DESC", server,
                        statement.digest, statement.schema);
}

std::vector<Impact> Store::open_regressions(const std::string& server, Instant since) {
  return select<Impact>(
      "WHERE server = ? AND effect <> 'same' AND effect NOT IN ('faster', 'slower', 'unrelated') AND (effect IN "
      "('testing', "
      "'blocked') OR measured_at > ?) ORDER BY id DESC",
      server, since);
}

std::vector<Impact> Store::recent_changes(const std::string& server) {
  return select<Impact>("WHERE server = ? AND effect <> 'same' ORDER BY measured_at DESC LIMIT ?", server,
                        kChangesShown);
}

void Store::prune_impacts(const Impact& newest, Instant not_before) {
  run(R"(DELETE FROM impacts WHERE id IN (
           SELECT id FROM (SELECT *, row_number() OVER (ORDER BY id DESC) AS age FROM impacts
                           WHERE server = ?1 AND digest = ?2 AND schema_name = ?3)
           WHERE id <> ?4 AND (effect = 'same' OR age > ?5 OR measured_at < ?6)))",
      newest.server, newest.statement.digest, newest.statement.schema, newest.id, kImpactsPerStatement, not_before);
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

int64_t Store::trim_outbox(const std::string& receiver, int64_t most) {
  const Guard guard(mutex_);
  const int64_t before = database_.own_changes();
  run("DELETE FROM outbox WHERE id IN (SELECT id FROM outbox WHERE receiver = ? ORDER BY id DESC LIMIT -1 OFFSET ?)",
      receiver, most);
  return database_.own_changes() - before;
}

void Store::forget_message(int64_t id) { run("DELETE FROM outbox WHERE id = ?", id); }

}  // namespace histkeeper
