#include "collectors/postgres/publisher.h"

#include <fmt/format.h>

namespace histkeeper {

std::string PostgresPublisher::table(std::string_view name) const {
  return connection_.qualified({tables_schema_, std::string(name)});
}

// jsonb cannot hold NUL. The first replacement keeps an escaped backslash before "u0000" out of the second.
std::string PostgresPublisher::storable_json(const std::string& json) const {
  return replace_all(replace_all(json, "\\\\", "\\u005c"), "\\u0000", "\\ufffd");
}

// The catalog is asked first, since PostgreSQL logs each failed statement and ends its transaction.
int64_t PostgresPublisher::version() {
  if (!connection_.has_relation({name(), "schema_version"})) return 0;
  const Rows rows = connection_.query("SELECT version FROM " + connection_.qualified({name(), "schema_version"}));
  return rows.empty() ? 0 : rows.front().integer(0);
}

const std::string& PostgresPublisher::locate_tables() {
  const bool moved =
      connection_.has_relation({name(), "schema_version"}) && !connection_.has_relation({name(), "published_tables"});
  return tables_schema_ = moved ? backups_.schema() : name();
}

bool PostgresPublisher::find_tables() { return connection_.has_relation({locate_tables(), "published_versions"}); }

void PostgresPublisher::exclusively(const std::function<void()>& change) {
  connection_.transaction([&] {
    // Nobody else's work queues behind this lock, so it may be waited for.
    connection_.query(
        "SET LOCAL lock_timeout = '20s'; SELECT pg_advisory_xact_lock(hashtext('histkeeper schema')); SET LOCAL "
        "lock_timeout = 50");
    change();
  });
}

void PostgresPublisher::install(int64_t version) {
  if (this->version() >= version) return;  // another daemon came first
  const Row state = connection_.query_row(
      fmt::format("SELECT EXISTS (SELECT FROM pg_extension WHERE extname = 'histkeeper'), EXISTS (SELECT FROM "
                  "pg_namespace WHERE nspname = {}),"
                  " EXISTS (SELECT FROM pg_available_extension_versions WHERE name = 'histkeeper' AND version = '{}')"
                  " AND has_database_privilege(current_database(), 'CREATE')",
                  connection_.literal(name()), version));
  const bool default_schema = name() == "histkeeper";
  const bool for_backups = version == 1 && backups_.has_schema();
  if (default_schema && state.flag(0)) {
    connection_.query(fmt::format("ALTER EXTENSION histkeeper UPDATE TO '{}'", version));
  } else if (default_schema && state.flag(2) && version == 1 && !for_backups) {
    connection_.query("CREATE EXTENSION histkeeper VERSION '1'");
  } else {
    if (!state.flag(1)) connection_.query("CREATE SCHEMA " + connection_.identifier(name()));
    connection_.query(script(version).value_or(""));
    if (for_backups) connection_.query(backups_.move_tables_sql());
  }
  locate_tables();
  set_persistence(true);
}

std::string PostgresPublisher::prepare() {
  int64_t found = 0;
  try {
    found = version();
  } catch (const ServerError& error) {
    // Another entry's migration has the version locked until it ends.
    if (error.kind() != ServerError::Kind::Busy) throw;
    exclusively([&] { found = version(); });
  }
  upgrade_from(found, [&](int64_t next) { exclusively([&] { install(next); }); });
  locate_tables();
  if (!std::exchange(prepared_, true)) exclusively([&] { set_persistence(true); });
  const std::string file = connection_
                               .query_row(fmt::format("SELECT pg_relation_filenode({})",
                                                      connection_.regclass({tables_schema_, "published_tables"})))
                               .text(0);
  return tables_schema_ == name() ? file : file + " " + join(backups_.readers(), " ");
}

PostgresPublisher::Surroundings PostgresPublisher::surroundings() {
  // A standby that only reads the archive shows by nothing else. A logical sender has a database.
  const Row row = connection_.query_row(
      fmt::format(R"(
      SELECT current_setting('wal_level') = 'logical', (SELECT min(pubname) FROM pg_publication WHERE puballtables),
             current_setting('archive_mode') <> 'off' OR EXISTS (SELECT FROM pg_replication_slots WHERE slot_type = 'physical')
               OR EXISTS (SELECT FROM pg_stat_get_wal_senders() s, pg_stat_get_activity(s.pid) a WHERE a.datid IS NULL),
             count(*) > 0, bool_or(relpersistence = 'p'), bool_and(pg_has_role(relowner, 'USAGE'))
      FROM pg_class WHERE relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = {}) AND relname IN ({}))",
                  connection_.literal(tables_schema_),
                  connection_.literals(Strings(kPublishedTables.begin(), kPublishedTables.end()))));
  return {row.flag(0), row.text(1), row.flag(2), row.flag(3), row.flag(4), row.flag(5)};
}

// Tables become unlogged in advance only at the start of a connection, or a standby's every restart would have them
// rewritten twice.
void PostgresPublisher::set_persistence(bool in_advance) {
  const Surroundings now = surroundings();
  logical_wal_ = now.logical_wal;
  const bool logged = now.publication.empty() && (!now.logical_wal || now.standby || (now.logged && !in_advance));
  if (!now.exist || logged == now.logged || (!now.owned && now.publication.empty())) return;
  if (!now.owned) {
    prepared_ = false;
    throw ServerError(ServerError::Kind::Denied,
                      fmt::format("not published, as the publication {} would carry it to subscribers, and only the "
                                  "tables' owner can take them out; `histkeeper check` prints the SQL",
                                  in_quotes(now.publication)));
  }
  connection_.query(join(kPublishedTables, "; ", [&](std::string_view each) {
    return fmt::format("ALTER TABLE IF EXISTS {} SET {}", table(each), logged ? "LOGGED" : "UNLOGGED");
  }));
}

void PostgresPublisher::protect_replication() {
  if (logical_wal_) set_persistence(false);
}

// The look comes after the writes. A publication that it misses is younger than they are, and so does not carry them.
void PostgresPublisher::transaction(const std::function<void()>& write) {
  connection_.transaction([&] {
    // Other entries may be extending the same files, and no application queues behind these writes.
    connection_.query("SET LOCAL lock_timeout = '1s'");
    write();
    if (!logical_wal_) return;
    if (const Surroundings now = surroundings(); now.logged && !now.publication.empty())
      throw ServerError(ServerError::Kind::Busy,
                        "the stats schema must first leave the publication " + in_quotes(now.publication));
  });
}

// Only histkeeper's own objects go, so whatever else lives in the schema or depends on the views stops it.
std::string PostgresPublisher::drop() {
  const std::string schemas = connection_.literals({name(), backups_.schema()});
  Strings statements;
  if (backups_.is_extension()) statements.emplace_back("DROP EXTENSION histkeeper");
  if (const Strings views = view_names(); statements.empty()) {
    const auto qualified = [&](const std::string& view) { return connection_.qualified({name(), view}); };
    statements.push_back(fmt::format("DROP FUNCTION IF EXISTS {}; DROP VIEW IF EXISTS {}; DROP TABLE IF EXISTS {}",
                                     qualified("estimate"), join(views, ", ", qualified),
                                     join(kPublishedTables, ", ", [&](std::string_view each) { return table(each); })));
  }
  for (const Row& row : connection_.query("SELECT quote_ident(nspname) FROM pg_namespace WHERE nspname IN (" + schemas +
                                          ") AND nspname <> 'public'"))
    statements.push_back("DROP SCHEMA " + row.text(0));
  std::string left;
  for (const std::string& statement : statements) {
    if (!connection_.try_query(statement, {ServerError::Kind::Denied, ServerError::Kind::Statement}))
      left += statement + ";\n";
  }
  return left;
}

std::string PostgresPublisher::reason_to_withhold(const RowSource& source, const TableName& table) {
  const std::string role = tables_schema_ == name() ? "" : backups_.reader_barred_from(table, source.on_hub);
  return role.empty() ? "" : fmt::format("not published, as {} may read {} but not this table", role, tables_schema_);
}

}  // namespace histkeeper
