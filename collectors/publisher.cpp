#include "collectors/publisher.h"

#include <fmt/format.h>

#include "sql/files.h"

namespace histkeeper {
namespace {

constexpr EnumNames<PublishedRow::Kind, 5> kPublishedTables{
    {"published_tables", "published_columns", "published_versions", "published_refreshes", "published_alerts"}};
// Keeps a statement of the largest histograms under the smallest default packet size.
constexpr size_t kRowsPerInsert = 8;

std::optional<std::string> schema_script(const Connection& connection, int64_t version) {
  const ServerOptions& options = connection.options();
  const auto script = find_sql_file(
      fmt::format("{}/{}.sql", options.endpoint.protocol == Protocol::Postgres ? "postgres" : "mysql", version));
  if (!script) return std::nullopt;
  return replace_all(*script, "@extschema@", connection.identifier(options.stats_schema));
}

}  // namespace

std::string PublishedRow::content_digest() const {
  return digest(salt + join(values, "\n", [](const auto& value) { return value.second ? "=" + *value.second : ""; }));
}

std::string Publisher::table_for(PublishedRow::Kind kind) const {
  return connection_.qualified({connection_.options().stats_schema, kPublishedTables(kind)});
}

int64_t Publisher::schema_version() {
  const std::string& schema = connection_.options().stats_schema;
  // Asked first, since PostgreSQL logs each failed statement and ends its transaction.
  if (is_postgres() && connection_
                           .query("SELECT 1 FROM pg_views WHERE viewname = 'schema_version' AND schemaname = " +
                                  connection_.literal(schema))
                           .empty())
    return 0;
  const auto rows = connection_.try_query("SELECT version FROM " + connection_.qualified({schema, "schema_version"}),
                                          {ServerError::Kind::Missing});
  return rows && !rows->empty() ? rows->front().integer(0) : 0;
}

bool Publisher::prepare_schema() {
  const int64_t found = schema_version();
  if (found > 0 && !schema_script(connection_, found)) {
    throw Error(fmt::format("the schema {} has version {}, from a newer histkeeper; upgrade histkeeper",
                            connection_.options().stats_schema, found));
  }
  int64_t version = found;
  while (schema_script(connection_, version + 1)) {
    ++version;
    is_postgres() ? create_postgres_schema(version) : create_mysql_schema(version);
  }
  return version > found;
}

// DDL is not transactional here, so each statement can be run again, and the version comes last.
void Publisher::create_mysql_schema(int64_t version) {
  if (!connection_.query_row("SELECT GET_LOCK('histkeeper schema', 20)").flag(0))
    throw Error("another connection is still creating the stats schema");
  const auto release = [&] { connection_.query("DO RELEASE_LOCK('histkeeper schema')"); };
  try {
    const std::string script = schema_version() < version ? schema_script(connection_, version).value_or("") : "";
    for (size_t at = 0, end = 0; (end = script.find(";\n", at)) != std::string::npos; at = end + 2)
      connection_.query(script.substr(at, end - at));
  } catch (const ServerError& error) {
    if (!error.ends_connection()) release();
    throw;
  }
  release();
}

void Publisher::create_postgres_schema(int64_t version) {
  const std::string& schema = connection_.options().stats_schema;
  connection_.transaction([&] {
    // Nobody else's work queues behind this lock, so it may be waited for.
    connection_.query(
        "SET LOCAL lock_timeout = '20s'; SELECT pg_advisory_xact_lock(hashtext('histkeeper schema')); SET LOCAL "
        "lock_timeout = 50");
    if (schema_version() >= version) return;  // another daemon came first
    const Row state = connection_.query_row(
        fmt::format("SELECT EXISTS (SELECT FROM pg_extension WHERE extname = 'histkeeper'), EXISTS (SELECT FROM "
                    "pg_namespace WHERE nspname = {}),"
                    " EXISTS (SELECT FROM pg_available_extension_versions WHERE name = 'histkeeper' AND version = '{}')"
                    " AND has_database_privilege(current_database(), 'CREATE')",
                    connection_.literal(schema), version));
    const bool default_schema = schema == "histkeeper";
    if (default_schema && state.flag(0)) {
      connection_.query(fmt::format("ALTER EXTENSION histkeeper UPDATE TO '{}'", version));
    } else if (default_schema && state.flag(2) && version == 1) {
      connection_.query("CREATE EXTENSION histkeeper VERSION '1'");
    } else {
      if (!state.flag(1)) connection_.query("CREATE SCHEMA " + connection_.identifier(schema));
      connection_.query(schema_script(connection_, version).value_or(""));
    }
  });
}

std::string Publisher::group_key(const std::string& server, const TableName& table) const {
  // A server's own table is the same under whatever name the server is configured.
  const std::string name =
      Json::array({hub_, hub_ || table.table.empty() ? server : "", table.schema, table.table}).dump();
  return digest(name) + digest(std::string(name.rbegin(), name.rend()));
}

std::map<TableName, std::string> Publisher::published_tables(const std::string& server) {
  std::map<TableName, std::string> digests;
  for (const Row& row : connection_.query(
           fmt::format("SELECT schema_name, table_name, digest FROM {} WHERE server_name = {} AND from_hub = {}",
                       table_for(PublishedRow::Kind::Table), connection_.literal(server), hub_))) {
    digests[{row.text(0), row.text(1)}] = row.text(2);
  }
  return digests;
}

std::string Publisher::insert_statement(const std::string& group, const std::vector<const PublishedRow*>& rows) const {
  const auto value = [&](const Cell& cell) { return cell ? connection_.literal(valid_utf8(*cell)) : "NULL"; };
  const auto tuple = [&](const PublishedRow* row) {
    std::string values = join(row->values, ", ", [&](const auto& field) { return value(field.second); });
    // jsonb cannot hold NUL. The first replacement keeps an escaped backslash before "u0000" out of the second.
    if (row->histogram) {
      const std::string json = row->histogram().value_or("null");
      values +=
          ", " + value(is_postgres() ? replace_all(replace_all(json, "\\\\", "\\u005c"), "\\u0000", "\\ufffd") : json);
    }
    return fmt::format("({}, {}, {})", connection_.literals({group, row->item, row->content_digest()}), hub_, values);
  };
  const PublishedRow& first = *rows.front();
  return fmt::format("INSERT INTO {} (group_key, item, digest, from_hub, {}{}) VALUES {}", table_for(first.kind),
                     join(first.values, ", ", [](const auto& field) { return field.first; }),
                     first.histogram ? ", histogram" : "", join(rows, ", ", tuple));
}

void Publisher::publish(const std::string& group, const std::vector<PublishedRow>& rows) {
  using Kind = PublishedRow::Kind;
  const std::string in_group = " WHERE group_key = " + connection_.literal(group);
  Strings selects;
  for (size_t kind = 0; kind < kPublishedTables.names.size(); ++kind) {
    selects.push_back(
        fmt::format("SELECT {}, item, digest FROM {}{}", kind, table_for(static_cast<Kind>(kind)), in_group));
  }
  std::map<Kind, std::map<std::string, std::string>> outdated;
  for (const Row& row : connection_.query(join(selects, " UNION ALL ")))
    outdated[static_cast<Kind>(row.integer(0))][row.text(1)] = row.text(2);

  std::vector<std::vector<const PublishedRow*>> inserts;
  for (const PublishedRow& row : rows) {
    auto& existing = outdated[row.kind];
    if (const auto found = existing.find(row.item); found != existing.end() && found->second == row.content_digest()) {
      existing.erase(found);
      continue;
    }
    if (inserts.empty() || inserts.back().front()->kind != row.kind ||
        (row.histogram && inserts.back().size() == kRowsPerInsert))
      inserts.emplace_back();
    inserts.back().push_back(&row);
  }
  std::erase_if(outdated, [](const auto& entry) { return entry.second.empty(); });
  if (inserts.empty() && outdated.empty()) return;
  connection_.transaction([&] {
    for (const auto& [kind, items] : outdated) {
      connection_.query(
          fmt::format("DELETE FROM {}{} AND item IN ({})", table_for(kind), in_group,
                      join(items, ", ", [&](const auto& item) { return connection_.literal(item.first); })));
    }
    for (const auto& batch : inserts) connection_.query(insert_statement(group, batch));
  });
}

}  // namespace histkeeper
