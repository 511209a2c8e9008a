// Table definitions from information_schema.
#pragma once

#include "collectors/mysql_common/connection.h"

namespace histkeeper {

// SQL over a row of information_schema.tables, for TableInfo::fixed_by. People switch InnoDB's recalculation off to
// protect figures that they have set by hand, or taken at a moment of their own choosing.
constexpr const char* kFixingSetting =
    "CASE WHEN engine <> 'InnoDB' OR LOCATE('stats_auto_recalc=1', LOWER(create_options)) > 0 THEN NULL"
    " WHEN LOCATE('stats_auto_recalc=0', LOWER(create_options)) > 0 THEN 'STATS_AUTO_RECALC=0'"
    " WHEN NOT @@global.innodb_stats_auto_recalc THEN 'innodb_stats_auto_recalc=OFF' END";

std::vector<Column> read_columns(MySqlConnection& connection, const TableName& name);
TableInfo read_definition(MySqlConnection& connection, const TableName& name);
// Sets the table's engine, rows and row size. Returns its options, in lower case.
std::string read_table_size(MySqlConnection& connection, TableInfo& table);

// "table_schema = ... AND table_name = ...", under the given column names.
std::string names_table(const Connection& connection, const TableName& name,
                        std::string_view schema_column = "table_schema");

// Gives InnoDB's name for each table or partition, its id and its number of columns.
std::string innodb_tables_query(const MySqlConnection& connection);

// How a column's values are selected, and turned into canonical text.
std::string select_expression(const MySqlConnection& connection, const Column& column);
std::string canonical_field(const Column& column, std::string_view field);

// The GRANT statements that the account lacks to read these tables of performance_schema.
std::string missing_performance_grants(MySqlConnection& connection, std::span<const char* const> tables);

// Whether the account has PROCESS.
bool sees_all_clients(MySqlConnection& connection);

}  // namespace histkeeper
