#include "collectors/postgres/counters.h"

#include <fmt/format.h>

#include <algorithm>

#include "collectors/postgres/catalog.h"

namespace histkeeper {
namespace {

constexpr int kPollsPerSizeReading = 12;
// Objects below this id came with the server.
constexpr std::string_view kWatchedRelations =
    "c.oid >= 16384 AND c.relkind IN ('r', 'm', 'p', 'f') AND c.relpersistence <> 't'";

// What extensions make for their own use after they are installed. TimescaleDB's chunks hold the user's rows, and so
// are not among these.
bool is_tool_table(const TableName& name) {
  constexpr std::array kPatterns{"repack.log_[0-9]*",
                                 "repack.table_[0-9]*",
                                 "_timescaledb_catalog.*",
                                 "_timescaledb_config.*",
                                 "_timescaledb_cache.*",
                                 "_timescaledb_internal.bgw_*",
                                 "_timescaledb_internal.compress_hyper_*",
                                 "_timescaledb_internal._compressed_hypertable_*"};
  return std::ranges::any_of(kPatterns, [&](const char* pattern) { return glob_match(pattern, name.text()); });
}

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

PostgresCounters::Relations PostgresCounters::read_relations() {
  Relations relations;
  for (const Row& row : connection_.query(fmt::format(R"(
      SELECT c.oid, n.nspname, c.relname, c.relkind, left(md5(a.columns || c.relrowsecurity || coalesce(c.relacl::text, '')
                      || coalesce(x.derived, '') || current_setting('server_version_num')::int / 10000), 12), i.children,
             to_json(s.srvoptions || f.ftoptions),
             c.oid IN (SELECT objid FROM pg_depend WHERE deptype = 'e' AND classid = 'pg_class'::regclass)
      FROM pg_class c
      JOIN pg_namespace n ON n.oid = c.relnamespace
      LEFT JOIN (SELECT attrelid, sum(hashtext(concat(attnum, attname, atttypid, atttypmod, attcollation, attstattarget, xmin)))::text AS columns
                 FROM pg_attribute WHERE attrelid >= 16384 AND attnum > 0 GROUP BY attrelid) a ON a.attrelid = c.oid
      LEFT JOIN (SELECT inhparent, string_agg(inhrelid::text, ' ' ORDER BY inhrelid) AS children
                 FROM pg_inherits GROUP BY inhparent) i ON i.inhparent = c.oid
      LEFT JOIN (SELECT relation, sum(object::bigint)::text AS derived FROM (
                   SELECT indrelid, indexrelid FROM pg_index WHERE indisvalid
                   UNION ALL SELECT stxrelid, oid FROM pg_statistic_ext) AS d (relation, object)
                 GROUP BY relation) x ON x.relation = c.oid
      LEFT JOIN pg_foreign_table f ON f.ftrelid = c.oid
      LEFT JOIN pg_foreign_server s ON s.oid = f.ftserver
      WHERE {} AND n.nspname <> 'information_schema')",
                                                      kWatchedRelations))) {
    Relation relation{
        .name = {row.text(1), row.text(2)}, .kind = row.text(3).at(0), .definition_fingerprint = row.text(4)};
    for (const std::string& child : split(row.text(5), ' ')) {
      if (const auto oid = parse_number<uint32_t>(child)) relation.children.push_back(*oid);
    }
    relation.tool_table = row.flag(7) || is_tool_table(relation.name);
    if (row.cells[6]) relation.remote = remote_table(relation.name, row.text(6));
    relations[static_cast<uint32_t>(row.integer(0))] = std::move(relation);
  }
  if (connection_.has_relation({"pg_catalog", "pg_dist_partition"})) {
    for (const Row& row : connection_.query(std::string(kDistributedTables))) {
      if (const auto found = relations.find(static_cast<uint32_t>(row.integer(0))); found != relations.end())
        found->second.kind = 'f';
    }
  }
  return relations;
}

// Sizes show writes that the counters miss. They cost a system call each, and so are read seldom, and not while the
// WAL stands still.
void PostgresCounters::read_sizes(CounterMap& counters) {
  if (polls_++ % kPollsPerSizeReading != 0) return;
  const std::string position =
      connection_.query_row("SELECT CASE WHEN NOT pg_is_in_recovery() THEN pg_current_wal_insert_lsn() END").text(0);
  if (std::exchange(wal_position_, position) == position) return;
  const auto sizes = connection_.try_query(
      fmt::format("SELECT c.oid, pg_relation_size(c.oid) FROM pg_class c WHERE {} AND c.oid NOT IN (SELECT relation "
                  "FROM pg_locks WHERE mode = 'AccessExclusiveLock' AND relation IS NOT NULL)",
                  kWatchedRelations),
      {ServerError::Kind::Busy});
  for (const Row& row : sizes.value_or(Rows{})) {
    if (const auto found = counters.find(static_cast<uint32_t>(row.integer(0))); found != counters.end())
      found->second.bytes = row.integer(1);
  }
}

// A parent counts nothing itself.
void PostgresCounters::add_descendants(const Relations& relations, const CounterMap& counters, const Relation& parent,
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

std::set<TableName> PostgresCounters::find_outside_changes(const Relations& relations, const CounterMap& counters,
                                                           const std::string& writes) {
  std::map<TableName, OutsideChanges::Sighting> tables;
  for (const auto& [oid, relation] : relations) {
    if (const auto counter = counters.find(oid); counter != counters.end())
      tables[relation.name] = {oid, counter->second.analyzes, counter->second.row_count};
  }
  return outside_changes_.find(std::move(tables), writes);
}

Poll PostgresCounters::poll() {
  const Row facts = connection_.query_row(fmt::format(
      "SELECT extract(epoch FROM pg_postmaster_start_time()), current_setting('track_counts')::bool, "
      "{} + {} + {} + {} + {} + {},"
      " (SELECT count(*) - 1 FROM pg_stat_get_activity(NULL) WHERE state = 'active' AND backend_type = "
      "'client backend'), (SELECT concat(max(state_change), ' ', {}) FROM pg_stat_get_activity(NULL) WHERE "
      "datid = d.oid AND pid <> pg_backend_pid() AND backend_type = 'client backend'), {} FROM pg_database d "
      "WHERE datname = current_database()",
      tuples_written("'pg_attribute'::regclass"), tuples_written("'pg_class'::regclass"),
      tuples_written("'pg_inherits'::regclass"), tuples_written("'pg_namespace'::regclass"),
      tuples_written("'pg_index'::regclass"), tuples_written("'pg_statistic_ext'::regclass"),
      connection_.traits().watches_sessions ? "pg_stat_get_db_sessions(d.oid)" : "now()",
      tuples_written("'pg_statistic'::regclass")));

  Poll poll{.engine = "PostgreSQL",
            .version = connection_.version(),
            .started_at = Instant(from_seconds(facts.number(0))),
            .counters_survive_restart = true,
            .active_statements = static_cast<int>(facts.integer(3)),
            .others_active = std::exchange(activity_, facts.text(4)) != facts.text(4),
            .counters_problem = facts.flag(1) ? Obstacle() : "track_counts is off"};

  CounterMap counters;
  // The catalog's own counters lag, but a row's xmin shows most DDL at once.
  uint64_t row_versions = 0;
  connection_.stream(fmt::format("SELECT c.oid, {}, c.relfilenode, pg_stat_get_analyze_count(c.oid) + "
                                 "pg_stat_get_autoanalyze_count(c.oid), c.xmin, c.relpages, c.reltuples"
                                 " FROM pg_class c WHERE {}",
                                 tuples_written("c.oid"), kWatchedRelations),
                     [&](Fields fields) {
                       const auto text = [&](size_t i) { return fields[i].value_or(""); };
                       counters[parse_number<uint32_t>(text(0)).value_or(0)] = {
                           parse_number<int64_t>(text(1)).value_or(0), std::string(text(2)), std::string(text(3)),
                           fmt::format("{} {}", text(5), text(6))};
                       row_versions += parse_number<uint64_t>(text(4)).value_or(0);
                     });
  read_sizes(counters);
  const Relations& relations =
      relations_.get(fmt::format("{} {}", facts.text(2), row_versions), [&] { return read_relations(); });
  const std::set<TableName> changed = find_outside_changes(relations, counters, facts.text(5));
  poll.tables.reserve(relations.size());
  for (const auto& [oid, relation] : relations) {
    const auto counter = counters.find(oid);
    if (counter == counters.end()) continue;
    Reading reading{.name = relation.name,
                    .counted = facts.flag(1) && relation.kind != 'f',
                    .evadable = true,
                    .writes = counter->second.writes,
                    .identity = counter->second.file,
                    .catalog_fingerprint = relation.definition_fingerprint + counter->second.analyzes,
                    .has_new_statistics = changed.contains(relation.name),
                    .bytes = counter->second.bytes,
                    .remote = relation.remote,
                    .tool_table = relation.tool_table};
    add_descendants(relations, counters, relation, reading);
    poll.tables.push_back(std::move(reading));
  }
  return poll;
}

std::optional<int64_t> PostgresCounters::changes_since_analyze(const TableInfo& table) {
  if (table.kind != kPlainRelation) return std::nullopt;
  const Row row =
      connection_.query_row(fmt::format("SELECT pg_stat_get_mod_since_analyze({0}), pg_stat_get_analyze_count({0}) + "
                                        "pg_stat_get_autoanalyze_count({0}) > 0",
                                        connection_.regclass(table.name)));
  return row.flag(1) ? std::optional(row.integer(0)) : std::nullopt;
}

}  // namespace histkeeper
