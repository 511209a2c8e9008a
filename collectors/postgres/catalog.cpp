#include "collectors/postgres/catalog.h"

#include <fmt/format.h>

namespace histkeeper {
namespace {

// ANALYZE ignores wider values.
constexpr size_t kWidestValue = 1024;

ValueType postgres_value_type(const std::string& base_type, int64_t modifier) {
  static const std::map<std::string, DataType> kTypes = {{"smallint", DataType::Int},
                                                         {"integer", DataType::Int},
                                                         {"bigint", DataType::Int},
                                                         {"oid", DataType::Int},
                                                         {"real", DataType::Double},
                                                         {"double precision", DataType::Double},
                                                         {"numeric", DataType::Decimal},
                                                         {"date", DataType::Date},
                                                         {"time without time zone", DataType::Time},
                                                         {"timestamp without time zone", DataType::Datetime},
                                                         {"timestamp with time zone", DataType::Datetime}};
  const auto found = kTypes.find(base_type);
  if (found == kTypes.end()) {
    return {.collation_id = kCodePointCollation,
            .max_length = contains({"text", "character varying", "bpchar"}, base_type) ? kWidestValue : 0};
  }
  ValueType type{.data_type = found->second};
  // A numeric's modifier is 4 more than its precision and scale, packed; a scale above 1023 is negative.
  const int64_t scale = type.data_type == DataType::Decimal ? (modifier - 4) % 2048 : modifier;
  if (type.data_type == DataType::Decimal || type.is_temporal())
    type.scale = modifier < 0 ? 6 : static_cast<int>(scale > 1023 ? 0 : scale);
  return type;
}

}  // namespace

std::string canonical_postgres_value(const Column& column, std::string_view text) {
  if (column.base_type == "boolean") return text.starts_with('t') ? "true" : "false";
  if (column.type.data_type == DataType::String) return valid_utf8(text);
  const bool has_zone = column.type.data_type == DataType::Datetime && text.find('+') != std::string_view::npos;
  if (has_zone) return canonical(column.type, replace_all(text, "+00", ""));
  return column.type.is_number() || column.type.is_temporal() ? canonical(column.type, text)
                                                              : canonical(column.type, valid_utf8(text));
}

bool PostgresCatalog::is_sortable(const std::string& type) {
  if (!sortable_.contains(type)) {
    sortable_[type] = connection_
                          .try_query("EXPLAIN SELECT NULL::" + type + " ORDER BY 1",
                                     {ServerError::Kind::Missing, ServerError::Kind::Denied})
                          .has_value();
  }
  return sortable_.at(type);
}

std::vector<Column> PostgresCatalog::columns_now(const TableName& name) {
  std::vector<Column> columns;
  for (const Row& row : connection_.query_often(fmt::format(R"(
      WITH RECURSIVE base AS (
        SELECT attnum, atttypid AS type, atttypmod AS modifier FROM pg_attribute WHERE attrelid = {0} AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT attnum, typbasetype, typtypmod FROM base JOIN pg_type t ON t.oid = base.type WHERE typtype = 'd')
      SELECT a.attname, format_type(a.atttypid, a.atttypmod), format_type(t.oid, -1), base.modifier, nullif(a.attcollation, 0)::regcollation,
             CASE WHEN t.typtype = 'e' THEN (SELECT coalesce(json_agg(enumlabel ORDER BY enumsortorder), '[]') FROM pg_enum WHERE enumtypid = t.oid) END,
             CASE WHEN a.attstattarget = 0 THEN 'its statistics target is 0'
                  WHEN a.attgenerated = 'v' THEN 'it is a virtual generated column'
                  WHEN t.typname = 'tsvector' OR t.typtype IN ('r', 'm') THEN 'PostgreSQL keeps statistics of another kind for this type'
                  WHEN row_security_active(a.attrelid) THEN 'row-level security hides its statistics from this role'
                  WHEN NOT has_column_privilege(a.attrelid, a.attnum, 'SELECT') THEN 'this role may not read it' END,
             CASE WHEN a.attoptions::text LIKE '%n_distinct%' THEN 'its n_distinct is set by hand'
                  WHEN coalesce(nullif(a.attstattarget, -1), current_setting('default_statistics_target')::int) > 256
                    THEN 'its statistics target is high' END,
             CASE WHEN a.attoptions::text LIKE '%n_distinct%' THEN 'n_distinct' END
      FROM base JOIN pg_type t ON t.oid = base.type AND t.typtype <> 'd'
      JOIN pg_attribute a ON a.attrelid = {0} AND a.attnum = base.attnum
      ORDER BY a.attnum)",
                                                            connection_.regclass(name)))) {
    Column column{.name = row.text(0),
                  .type = postgres_value_type(row.text(2), row.integer(3)),
                  .sql_type = row.text(1),
                  .base_type = row.text(2),
                  .collation = row.text(4),
                  .skipped = row.cells[6],
                  .left_to_analyze = row.cells[7],
                  .fixed_by = row.cells[8]};
    if (row.cells[5]) column.type = {.data_type = DataType::Enum, .labels = Json::parse(row.text(5)).as_strings()};
    const bool plainly_sortable = column.type.data_type != DataType::String || column.type.max_length > 0;
    if (!plainly_sortable && !is_sortable(column.base_type))
      column.skipped = "the type " + column.base_type + " has no order";
    if (!plainly_sortable && !contains({"boolean", "uuid"}, column.base_type))
      column.left_to_analyze = "its type is " + column.base_type;
    columns.push_back(std::move(column));
  }
  return columns;
}

void PostgresCatalog::read_limits(TableInfo& table) {
  // A new major version, a rewrite and a changed type each discard the derived statistics.
  const Rows rows = connection_.query_often(fmt::format(
      R"(
      SELECT nullif(concat((SELECT string_agg(indexrelid::text, ' ' ORDER BY indexrelid) FROM pg_index
                            WHERE indrelid = c.oid AND indexprs IS NOT NULL AND indisvalid),
                           (SELECT string_agg(concat(' ', oid, '.', stxstattarget), '' ORDER BY oid)
                            FROM pg_statistic_ext WHERE stxrelid = c.oid)), '') || ' ' || relfilenode || ' {0}',
             {1} OR pg_has_role((SELECT datdba FROM pg_database WHERE datname = current_database()), 'USAGE'),
             to_regclass('pg_dist_partition') IS NOT NULL,
             EXISTS (SELECT FROM pg_class k JOIN pg_namespace n ON n.oid = k.relnamespace
                     WHERE nspname = '_timescaledb_internal'
                       AND k.oid = ANY (c.oid || ARRAY(SELECT inhrelid FROM pg_inherits WHERE inhparent = c.oid LIMIT 1)))
      FROM pg_class c WHERE oid = {2})",
      connection_.major_version(), connection_.traits().has_maintain ? "has_table_privilege(oid, 'MAINTAIN')" : "false",
      connection_.regclass(table.name)));
  if (rows.empty()) throw ServerError(ServerError::Kind::Missing, table.name.text() + " has been dropped");
  const Row& row = rows.front();
  table.derived_statistics = row.text(0);
  if (!row.flag(1)) table.left_to_analyze = "this role lacks MAINTAIN on it";
  if (row.flag(3)) table.unsampleable = "TimescaleDB may keep its rows compressed";
  if (row.flag(2) &&
      !connection_
           .query(fmt::format("{} WHERE logicalrelid = {}", kDistributedTables, connection_.regclass(table.name)))
           .empty()) {
    table.unsampleable = "Citus keeps its rows in shards";
    table.rows = std::max(table.rows, 1.0);
  }
}

TableInfo PostgresCatalog::describe(const TableName& name) {
  const std::string relation = connection_.regclass(name);
  // After a reset or a crash, the count of live rows starts from 0 until the next ANALYZE or VACUUM.
  // Inserts that are reported only after an ANALYZE has seen them count twice. That shows where a table with no holes
  // has not grown since, and yet is to hold more new rows than a page can.
  constexpr int kMostRowsPerPage = 291;
  const Row row = connection_
                      .query_often(fmt::format(R"(
      WITH RECURSIVE tree AS (SELECT {0}::oid AS oid UNION SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = tree.oid)
      SELECT min(relkind::text) FILTER (WHERE c.oid = {0}), count(*) > 1, bool_and(relispopulated),
             sum(CASE WHEN relkind = 'p' THEN 0 WHEN relkind = 'f' OR pg_stat_get_live_tuples(c.oid) = 0 THEN greatest(reltuples, 0)
                      WHEN reltuples > 0 AND pg_stat_get_analyze_count(c.oid) + pg_stat_get_autoanalyze_count(c.oid) +
                           pg_stat_get_vacuum_count(c.oid) + pg_stat_get_autovacuum_count(c.oid) = 0
                        AND pg_stat_get_live_tuples(c.oid) < reltuples / 2 AND pg_stat_get_tuples_inserted(c.oid) < reltuples
                        THEN greatest(reltuples + pg_stat_get_tuples_inserted(c.oid) - pg_stat_get_tuples_deleted(c.oid), 0)
                      WHEN reltuples > 0 AND pg_stat_get_live_tuples(c.oid) > reltuples + {2}
                        AND pg_stat_get_tuples_updated(c.oid) + pg_stat_get_tuples_deleted(c.oid) = 0
                        AND pg_relation_size(c.oid) = relpages * current_setting('block_size')::bigint THEN reltuples
                      ELSE pg_stat_get_live_tuples(c.oid) END),
             sum(pg_relation_size(c.oid)), bool_or(relkind = 'f'),
             has_schema_privilege({1}, 'USAGE') AND has_any_column_privilege({0}, 'SELECT')
      FROM tree JOIN pg_class c USING (oid))",
                                               relation, connection_.literal(name.schema), kMostRowsPerPage))
                      .at(0);
  if (!row.flag(6)) throw ServerError(ServerError::Kind::Denied, "permission denied for table " + name.text());
  TableInfo table{
      .name = name, .kind = std::string(kPlainRelation), .rows = row.number(3), .has_remote_rows = row.flag(5)};
  if (row.flag(1)) table.kind = kParentRelation;
  if (row.text(0) == "p") table.kind = kPartitionedRelation;
  if (row.text(0) == "f") table.kind = kForeignRelation;
  table.is_estimated_by_parts = has_inherited_statistics(table);
  // Counters lag, so an estimate of none is checked. A foreign table is taken to have rows.
  if (table.has_remote_rows ||
      (table.rows == 0 && row.flag(2) &&
       !connection_.query("SELECT FROM " + connection_.qualified(name) + " LIMIT 1").empty())) {
    table.rows = std::max(table.rows, 1.0);
  }
  table.row_bytes = row.number(4) / std::max(table.rows, 1.0);
  table.columns = columns_now(name);
  read_limits(table);

  for (const Row& index : connection_.query_often(fmt::format(R"(
      SELECT i.indexrelid::regclass, m.amname <> 'btree', i.indisunique, i.indisprimary,
             (SELECT json_agg(coalesce(attname, '') ORDER BY place) FROM unnest(i.indkey::int2[]) WITH ORDINALITY AS k (attnum, place)
              LEFT JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.attnum WHERE place <= i.indnkeyatts),
             i.indpred IS NOT NULL
      FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid JOIN pg_am m ON m.oid = c.relam
      WHERE i.indrelid = {} AND i.indisvalid ORDER BY 1)",
                                                              relation))) {
    const Strings columns = Json::parse(index.text(4)).as_strings();
    // PostgreSQL counts no index's distinct keys; those of a unique index are the rows.
    std::vector<double> cardinalities(columns.size());
    if (index.flag(2)) cardinalities.back() = table.rows;
    (index.flag(5) ? table.partial_indexes : table.indexes)
        .push_back({index.text(0), columns, cardinalities, index.flag(1)});
    if (index.flag(3)) table.key = columns;
  }
  return table;
}

bool PostgresCatalog::sorts_by_bytes(const std::string& collation) {
  if (!byte_order_.contains(collation)) {
    byte_order_[collation] = connection_
                                 .query_row(fmt::format(R"(
        SELECT getdatabaseencoding() = 'UTF8' AND (provider = 'b' OR provider = 'c' AND locale IN ('C', 'POSIX', 'C.UTF-8', 'C.utf8'))
        FROM pg_collation c, pg_database d, LATERAL (
          SELECT CASE collprovider WHEN 'd' THEN coalesce(to_jsonb(d) ->> 'datlocprovider', 'c') ELSE collprovider::text END,
                 CASE collprovider WHEN 'd' THEN datcollate ELSE collcollate END) AS effective (provider, locale)
        WHERE datname = current_database() AND c.oid = {}::regcollation)",
                                                        connection_.literal(collation)))
                                 .flag(0);
  }
  return byte_order_.at(collation);
}

Ranker PostgresCatalog::ranker(const Column& column) {
  if (column.type.data_type != DataType::String || contains({"boolean", "uuid", "bytea"}, column.base_type))
    return local_ranker(column.type);
  if (column.type.max_length > 0 && sorts_by_bytes(column.collation)) return local_ranker(column.type);
  return [this, column](const ValueViews& values) {
    Ranks ranks;
    for (const Row& row :
         connection_.query(fmt::format("SELECT dense_rank() OVER (ORDER BY v::{}{}) - 1 FROM unnest({}) WITH "
                                       "ORDINALITY AS given (v, i) ORDER BY i",
                                       column.base_type, column.collation.empty() ? "" : " COLLATE " + column.collation,
                                       connection_.text_array(values.copies())))) {
      ranks.push_back(static_cast<uint32_t>(row.integer(0)));
    }
    return ranks;
  };
}

}  // namespace histkeeper
