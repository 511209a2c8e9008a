#include "collectors/mariadb/row_counts.h"

#include <fmt/format.h>

#include "collectors/mariadb/statistics_tables.h"
#include "collectors/mysql_common/definitions.h"

namespace histkeeper {

std::optional<RowCounts::Stored> MariaDbRowCounts::stored(const TableInfo& table) {
  const Rows rows =
      session_.connection.query("SELECT cardinality FROM mysql.table_stats WHERE cardinality IS NOT NULL AND " +
                                names_table(session_.connection, table.name, "db_name"));
  if (rows.empty()) return std::nullopt;
  return Stored{rows[0].text(0), rows[0].number(0)};
}

std::string MariaDbRowCounts::figure_for(const TableInfo& /*table*/, double rows) {
  return fmt::format("{:.0f}", rows);
}

// It never creates the row. With NULL in it, the optimizer goes by the storage engine's count again.
void MariaDbRowCounts::store(const TableInfo& table, const std::string& figure, const LoadOptions& options) {
  write_statistics(session_, table.name,
                   {fmt::format("UPDATE `mysql`.`table_stats` SET `cardinality` = {}  WHERE {}",
                                figure.empty() ? "NULL" : session_.connection.literal(figure),
                                names_table(session_.connection, table.name, "db_name"))},
                   options.replicate);
}

std::optional<double> MariaDbRowCounts::counted(const TableInfo& table) {
  if (table.kind != "InnoDB" || !table.partitions.empty()) return std::nullopt;
  const auto rows = session_.connection.try_query("SELECT n_rows FROM mysql.innodb_table_stats WHERE " +
                                                      names_table(session_.connection, table.name, "database_name"),
                                                  {ServerError::Kind::Denied});
  return rows && !rows->empty() ? std::optional(rows->front().number(0)) : std::nullopt;
}

// This is only InnoDB's own sample of a few pages.
bool MariaDbRowCounts::recount(const TableInfo& table, const LoadOptions& /*options*/) {
  MySqlConnection& sql = session_.connection;
  try {
    return session_
        .run_analyze(
            session_.routines.has("recount")
                ? fmt::format("CALL histkeeper_admin.recount({})", sql.literals({table.name.schema, table.name.table}))
                : "SET STATEMENT use_stat_tables = NEVER FOR ANALYZE LOCAL TABLE " + sql.qualified(table.name),
            table.name, true)
        .empty();
  } catch (const ServerError& error) {
    if (error.kind() != ServerError::Kind::Denied) throw;
    return false;
  }
}

}  // namespace histkeeper
