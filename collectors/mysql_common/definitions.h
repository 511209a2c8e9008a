// Table definitions from information_schema.
#pragma once

#include "collectors/mysql_common/connection.h"

namespace histkeeper {

// MySQL compares only this much of a string with its histogram.
constexpr size_t kMySqlPrefix = 42;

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

}  // namespace histkeeper
