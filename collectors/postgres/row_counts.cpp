#include "collectors/postgres/row_counts.h"

#include <fmt/format.h>

#include "collectors/postgres/catalog.h"

namespace histkeeper {
namespace {

// A partitioned table has no pages of its own.
constexpr const char* kPagesNow =
    "CASE relkind WHEN 'p' THEN relpages ELSE (pg_relation_size(oid) / current_setting('block_size')::int)::int END";

}  // namespace

std::string restore_relation_call(const Connection& connection, const TableName& table, const std::string& fields) {
  return fmt::format("pg_restore_relation_stats('schemaname', {}::text, 'relname', {}::text, {})",
                     connection.literal(table.schema), connection.literal(table.table), fields);
}

Row PostgresRowCounts::select(const TableInfo& table, const std::string& fields) {
  return connection_.query_row(
      fmt::format("SELECT {} FROM pg_class WHERE oid = {}", fields, connection_.regclass(table.name)));
}

// An inheritance parent's figure covers only its own rows, which no sample counts.
std::optional<RowCounts::Stored> PostgresRowCounts::stored(const TableInfo& table) {
  if (table.kind != kPlainRelation && table.kind != kPartitionedRelation) return std::nullopt;
  const Row row = select(
      table,
      fmt::format("relpages || ' ' || reltuples, CASE WHEN reltuples < 0 THEN NULL WHEN relkind = 'p' THEN reltuples"
                  " ELSE reltuples / nullif(relpages, 0) * {} END",
                  kPagesNow));
  return Stored{row.text(0), row.cells[1] ? std::optional(row.number(1)) : std::nullopt};
}

bool PostgresRowCounts::can_store(const TableInfo& table) const {
  return connection_.traits().loads_statistics && !table.left_to_analyze;
}

std::string PostgresRowCounts::figure_for(const TableInfo& table, double rows) {
  return select(table, fmt::format("{} || ' ' || {:.0f}::real", kPagesNow, rows)).text(0);
}

void PostgresRowCounts::store(const TableInfo& table, const std::string& figure, const LoadOptions& /*options*/) {
  Strings parts = split(figure, ' ');
  parts.resize(2);
  const std::string fields = fmt::format("'relpages', {}::int, 'reltuples', {}::real", connection_.literal(parts[0]),
                                         connection_.literal(parts[1]));
  connection_.take_warnings();
  outside_changes_.on_own_change(table.name);
  if (!connection_.query_row("SELECT " + restore_relation_call(connection_, table.name, fields)).flag(0)) {
    throw ServerError(ServerError::Kind::Statement,
                      "PostgreSQL refused the row count: " + join(connection_.take_warnings().messages, "; "));
  }
}

}  // namespace histkeeper
