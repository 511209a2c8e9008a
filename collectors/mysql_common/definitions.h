// Table definitions from information_schema.
#pragma once

#include "collectors/mysql_common/connection.h"

namespace histkeeper {

std::vector<Column> read_family_columns(FamilyConnection& connection, const TableName& name);
TableInfo describe_family_table(FamilyConnection& connection, const TableName& name);
// Sets the table's engine, rows and row size. Returns its options, in lower case.
std::string read_table_size(FamilyConnection& connection, TableInfo& table);

// "table_schema = ... AND table_name = ...", under the given column names.
std::string names_table(const Connection& connection, const TableName& name,
                        std::string_view schema_column = "table_schema");

// How a column's values are selected, and turned into canonical text.
std::string select_expression(const FamilyConnection& connection, const Column& column);
std::string canonical_field(const Column& column, std::string_view field);

}  // namespace histkeeper
