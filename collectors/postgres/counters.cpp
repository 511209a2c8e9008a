// Polling PostgreSQL. The catalog is read again only after the server has counted writes to it.
#include <fmt/format.h>

#include <algorithm>

#include "collectors/postgres/server.h"

namespace histkeeper {
namespace {

// Objects below this id came with the server.
constexpr std::string_view kWatchedRelations =
    "c.oid >= 16384 AND c.relkind IN ('r', 'm', 'p', 'f') AND c.relpersistence <> 't'";
constexpr std::string_view kReadOnlyReason =
    "CASE WHEN pg_is_in_recovery() THEN 'the server is a replica'"
    " WHEN current_setting('transaction_read_only')::bool THEN 'the server is read-only' END";

std::string tuples_written(std::string_view relation) {
  return fmt::format(
      "pg_stat_get_tuples_inserted({0}) + pg_stat_get_tuples_updated({0}) + pg_stat_get_tuples_deleted({0})", relation);
}

std::shared_ptr<const RemoteTable> remote_table(const TableName& name, const std::string& options_json) {
  RemoteTable remote{.name = name};
  for (const std::string& option : Json::parse(options_json).as_strings()) {
    const std::string key = option.substr(0, option.find('='));
    const std::string value = option.substr(std::min(option.size(), key.size() + 1));
    if (key == "host") remote.address.host = value;
    if (key == "port") remote.address.port = parse_number<uint16_t>(value).value_or(0);
    if (key == "dbname") remote.database = value;
    if (key == "schema_name") remote.name.schema = value;
    if (key == "table_name") remote.name.table = value;
  }
  return std::make_shared<const RemoteTable>(std::move(remote));
}

}  // namespace

PostgresServer::Relations PostgresServer::read_relations() {
  Relations relations;
  for (const Row& row : connection_.query(fmt::format(R"(
      SELECT c.oid, n.nspname, c.relname, c.relkind, left(md5(a.columns || c.relrowsecurity || coalesce(c.relacl::text, '')), 12), i.children,
             to_json(s.srvoptions || f.ftoptions)
      FROM pg_class c
      JOIN pg_namespace n ON n.oid = c.relnamespace
      LEFT JOIN (SELECT attrelid, sum(hashtext(concat(attnum, attname, atttypid, atttypmod, attcollation, attstattarget)))::text AS columns
                 FROM pg_attribute WHERE attrelid >= 16384 AND attnum > 0 GROUP BY attrelid) a ON a.attrelid = c.oid
      LEFT JOIN (SELECT inhparent, string_agg(inhrelid::text, ' ' ORDER BY inhrelid) AS children
                 FROM pg_inherits GROUP BY inhparent) i ON i.inhparent = c.oid
      LEFT JOIN pg_foreign_table f ON f.ftrelid = c.oid
      LEFT JOIN pg_foreign_server s ON s.oid = f.ftserver
      WHERE {} AND n.nspname <> 'information_schema')",
                                                      kWatchedRelations))) {
    Relation relation{.name = {row.text(1), row.text(2)}, .kind = row.text(3).at(0), .definition_mark = row.text(4)};
    for (const std::string& child : split(row.text(5), ' ')) {
      if (const auto oid = parse_number<uint32_t>(child)) relation.children.push_back(*oid);
    }
    if (row.cells[6]) relation.remote = remote_table(relation.name, row.text(6));
    relations[static_cast<uint32_t>(row.integer(0))] = std::move(relation);
  }
  return relations;
}

// A parent counts nothing itself.
void PostgresServer::add_descendants(const Relations& relations, const Counters& counters, const Relation& parent,
                                     Reading& reading) {
  for (const uint32_t oid : parent.children) {
    const auto child = relations.find(oid);
    const auto counter = counters.find(oid);
    if (child == relations.end() || counter == counters.end()) continue;
    reading.writes += counter->second.writes;
    reading.counted = reading.counted && child->second.kind != 'f';
    reading.identity = digest(fmt::format("{} {} {}", reading.identity, oid, counter->second.file));
    add_descendants(relations, counters, child->second, reading);
  }
}

Poll PostgresServer::poll() {
  const Row facts = connection_.query_row(
      fmt::format("SELECT {}, extract(epoch FROM pg_postmaster_start_time()), current_setting('track_counts')::bool, "
                  "{} + {} + {} + {},"
                  " (SELECT count(*) - 1 FROM pg_stat_get_activity(NULL) WHERE state = 'active' AND backend_type = "
                  "'client backend')",
                  kReadOnlyReason, tuples_written("'pg_attribute'::regclass"), tuples_written("'pg_class'::regclass"),
                  tuples_written("'pg_inherits'::regclass"), tuples_written("'pg_namespace'::regclass")));
  const int version = connection_.version_number();
  Poll poll{.engine = "PostgreSQL",
            .version = fmt::format("{}.{}", version / 10000, version % 10000),
            .read_only = facts.text(0),
            .started_at = Instant(from_seconds(facts.number(1))),
            .counters_survive_restart = true,
            .active_statements = static_cast<int>(facts.integer(4)),
            .counters_problem = facts.flag(2) ? "" : "track_counts is off"};

  Counters counters;
  // The catalog's own counters lag, but a row's xmin shows most DDL at once.
  uint64_t row_versions = 0;
  connection_.stream(fmt::format("SELECT c.oid, {}, c.relfilenode, pg_stat_get_analyze_count(c.oid) + "
                                 "pg_stat_get_autoanalyze_count(c.oid), c.xmin"
                                 " FROM pg_class c WHERE {}",
                                 tuples_written("c.oid"), kWatchedRelations),
                     [&](Fields fields) {
                       const auto text = [&](size_t i) { return fields[i].value_or(""); };
                       counters[parse_number<uint32_t>(text(0)).value_or(0)] = {
                           parse_number<int64_t>(text(1)).value_or(0), std::string(text(2)), std::string(text(3))};
                       row_versions += parse_number<uint64_t>(text(4)).value_or(0);
                     });
  const Relations& relations =
      relations_.get(fmt::format("{} {}", facts.text(3), row_versions), [&] { return read_relations(); });
  poll.tables.reserve(relations.size());
  for (const auto& [oid, relation] : relations) {
    const auto counter = counters.find(oid);
    if (counter == counters.end()) continue;
    Reading reading{.name = relation.name,
                    .counted = facts.flag(2) && relation.kind != 'f',
                    .writes = counter->second.writes,
                    .identity = counter->second.file,
                    .catalog_mark = relation.definition_mark + counter->second.analyzes,
                    .remote = relation.remote};
    add_descendants(relations, counters, relation, reading);
    poll.tables.push_back(std::move(reading));
  }
  return poll;
}

std::string PostgresServer::read_only_reason() {
  return connection_.query_row(fmt::format("SELECT {}", kReadOnlyReason)).text(0);
}

bool PostgresServer::try_lead(const std::string& name) {
  leading_ =
      leading_ ||
      connection_.query_row(fmt::format("SELECT pg_try_advisory_lock(x'{}'::bigint)", digest("histkeeper " + name)))
          .flag(0);
  return leading_;
}

}  // namespace histkeeper
