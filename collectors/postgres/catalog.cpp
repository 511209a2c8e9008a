// Table definitions from pg_catalog.
#include <fmt/format.h>

#include "collectors/postgres/server.h"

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
  if (column.type.data_type == DataType::Datetime) return canonical(column.type, replace_all(text, "+00", ""));
  return canonical(column.type, valid_utf8(text));
}

bool PostgresServer::is_sortable(const std::string& type) {
  if (!sortable_.contains(type)) {
    sortable_[type] = connection_
                          .try_query("EXPLAIN SELECT NULL::" + type + " ORDER BY 1",
                                     {ServerError::Kind::Missing, ServerError::Kind::Denied})
                          .has_value();
  }
  return sortable_.at(type);
}

std::vector<Column> PostgresServer::columns_now(const TableName& name) {
  std::vector<Column> columns;
  for (const Row& row : connection_.query(fmt::format(R"(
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
                  WHEN NOT has_column_privilege(a.attrelid, a.attnum, 'SELECT') THEN 'this role may not read it' END
      FROM base JOIN pg_type t ON t.oid = base.type AND t.typtype <> 'd'
      JOIN pg_attribute a ON a.attrelid = {0} AND a.attnum = base.attnum
      ORDER BY a.attnum)",
                                                      connection_.regclass(name)))) {
    Column column{.name = row.text(0),
                  .type = postgres_value_type(row.text(2), row.integer(3)),
                  .sql_type = row.text(1),
                  .base_type = row.text(2),
                  .collation = row.text(4),
                  .skipped = row.text(6)};
    if (row.cells[5]) column.type = {.data_type = DataType::Enum, .labels = Json::parse(row.text(5)).as_strings()};
    const bool plainly_sortable = column.type.data_type != DataType::String || column.type.max_length > 0;
    if (!plainly_sortable && !is_sortable(column.base_type))
      column.skipped = "the type " + column.base_type + " has no order";
    columns.push_back(std::move(column));
  }
  return columns;
}

TableInfo PostgresServer::describe(const TableName& name) {
  const std::string relation = connection_.regclass(name);
  const Row row = connection_.query_row(fmt::format(R"(
      WITH RECURSIVE tree AS (SELECT {0}::oid AS oid UNION SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = tree.oid)
      SELECT min(relkind::text) FILTER (WHERE c.oid = {0}), count(*) > 1, bool_and(relispopulated),
             sum(CASE WHEN relkind = 'p' THEN 0 WHEN relkind = 'f' OR pg_stat_get_live_tuples(c.oid) = 0 THEN greatest(reltuples, 0)
                      ELSE pg_stat_get_live_tuples(c.oid) END),
             sum(pg_relation_size(c.oid)), bool_or(relkind = 'f'),
             has_schema_privilege({1}, 'USAGE') AND has_any_column_privilege({0}, 'SELECT')
      FROM tree JOIN pg_class c USING (oid))",
                                                    relation, connection_.literal(name.schema)));
  if (!row.flag(6)) throw ServerError(ServerError::Kind::Denied, "permission denied for table " + name.text());
  TableInfo table{
      .name = name, .kind = std::string(kPlainRelation), .rows = row.number(3), .has_remote_rows = row.flag(5)};
  if (row.flag(1)) table.kind = kParentRelation;
  if (row.text(0) == "p") table.kind = kPartitionedRelation;
  if (row.text(0) == "f") table.kind = kForeignRelation;
  // Counters lag, so an estimate of none is checked. A foreign table is taken to have rows.
  if (table.has_remote_rows ||
      (table.rows == 0 && row.flag(2) &&
       !connection_.query("SELECT FROM " + connection_.qualified(name) + " LIMIT 1").empty())) {
    table.rows = std::max(table.rows, 1.0);
  }
  table.row_bytes = row.number(4) / std::max(table.rows, 1.0);
  table.columns = columns_now(name);

  for (const Row& index : connection_.query(fmt::format(R"(
      SELECT i.indexrelid::regclass, m.amname <> 'btree', i.indisunique, i.indisprimary,
             (SELECT json_agg(coalesce(attname, '') ORDER BY place) FROM unnest(i.indkey::int2[]) WITH ORDINALITY AS k (attnum, place)
              LEFT JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.attnum WHERE place <= i.indnkeyatts)
      FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid JOIN pg_am m ON m.oid = c.relam
      WHERE i.indrelid = {} AND i.indpred IS NULL AND i.indisvalid ORDER BY 1)",
                                                        relation))) {
    const Strings columns = Json::parse(index.text(4)).as_strings();
    // PostgreSQL counts no index's distinct keys; those of a unique index are the rows.
    std::vector<double> cardinalities(columns.size());
    if (index.flag(2)) cardinalities.back() = table.rows;
    table.indexes.push_back({index.text(0), columns, cardinalities, index.flag(1)});
    if (index.flag(3)) table.key = columns;
  }
  return table;
}

}  // namespace histkeeper
