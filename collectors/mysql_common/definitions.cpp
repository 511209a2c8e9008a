#include "collectors/mysql_common/definitions.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>

#include "stats/calendar.h"

namespace histkeeper {
namespace {

// The labels of "enum('a','b')".
Strings parse_labels(std::string_view declared) {
  Strings labels;
  for (size_t at = declared.find('\''); at != std::string_view::npos; at = declared.find('\'', at + 1)) {
    std::string& label = labels.emplace_back();
    for (++at; at < declared.size() && (declared[at] != '\'' || declared.substr(at, 2) == "''"); ++at) {
      const bool escaped = declared[at] == '\\';
      at += escaped || declared[at] == '\'' ? 1 : 0;
      if (at == declared.size()) break;
      const size_t control = escaped ? std::string_view("0nr").find(declared[at]) : std::string_view::npos;
      label += control == std::string_view::npos ? declared[at] : std::string_view("\0\n\r", 3)[control];
    }
  }
  return labels;
}

void classify(Column& column, const Flavor& flavor, size_t declared_length) {
  static const std::map<std::string, DataType> kTypes = {
      {"tinyint", DataType::Int},     {"smallint", DataType::Int},      {"mediumint", DataType::Int},
      {"int", DataType::Int},         {"bigint", DataType::Int},        {"bit", DataType::Int},
      {"year", DataType::Int},        {"float", DataType::Double},      {"double", DataType::Double},
      {"decimal", DataType::Decimal}, {"date", DataType::Date},         {"time", DataType::Time},
      {"enum", DataType::Enum},       {"datetime", DataType::Datetime}, {"timestamp", DataType::Datetime},
      {"set", DataType::Set}};
  const std::string& base = column.base_type;
  ValueType& type = column.type;
  column.is_large_object = base.ends_with("text") || base.ends_with("blob");
  if (const auto found = kTypes.find(base); found != kTypes.end()) {
    type.data_type = found->second;
    if (base == "bigint" && column.sql_type.find("unsigned") != std::string::npos) type.data_type = DataType::Uint;
    if (base == "enum" || base == "set") type.labels = parse_labels(column.sql_type);
    if (base == "bit") type.collation_id = kBinaryCollation;
    if (base == "set" && type.labels.size() == 64 && !flavor.orders_full_sets)
      column.skipped = "MySQL's histograms misplace the 64th member of a SET";
  } else if (column.is_large_object || base.ends_with("char") || base.ends_with("binary")) {
    type.max_length = std::min(declared_length, flavor.compared_characters);
    if (column.collation.empty()) type.collation_id = kBinaryCollation;
    if (column.is_large_object && !flavor.has_histograms_of_large_objects)
      column.skipped = "MariaDB keeps no histograms for TEXT, BLOB and JSON";
  } else if (!contains({"uuid", "inet4", "inet6"}, base)) {
    column.skipped = "the server keeps no histograms for " + upper(base);
  }
}

// The server escapes an expression once more, and garbles what is not ASCII. One that yields several values for a row
// cannot be selected.
std::string usable_expression(std::string_view escaped) {
  std::string text;
  for (size_t at = 0; at < escaped.size(); ++at) {
    if (escaped[at] == '\\' && at + 1 < escaped.size()) ++at;
    if (static_cast<unsigned char>(escaped[at]) >= 128) return "";
    text += escaped[at];
  }
  return text.ends_with(" array)") ? "" : text;
}

// Returns the indexes that can order the rows: unique, on whole columns, without NULLs.
std::vector<Strings> read_indexes(MySqlConnection& connection, TableInfo& table) {
  struct Traits {
    bool unique = true;
    bool orders_rows = true;
    bool has_figures = true;
    bool has_nulls = false;
  };
  std::vector<Traits> traits;
  const std::string_view hidden = connection.flavor().hidden_index;
  for (const Row& row : connection.query_definition(
           fmt::format("SELECT index_name, column_name, non_unique, cardinality, index_type, sub_part, nullable, {}, {}"
                       " FROM information_schema.statistics WHERE {} ORDER BY index_name <> 'PRIMARY', index_name, "
                       "seq_in_index",
                       hidden, connection.mysql_traits().indexes_expressions ? "expression" : "NULL",
                       names_table(connection, table.name)),
           table.name)) {
    if (table.indexes.empty() || table.indexes.back().name != row.text(0)) {
      table.indexes.push_back({.name = row.text(0)});
      traits.push_back({.unique = !row.flag(2)});
    }
    Index& index = table.indexes.back();
    index.columns.push_back(row.text(1));
    index.cardinalities.push_back(row.number(3));
    index.parts.push_back({static_cast<size_t>(row.integer(5)), usable_expression(row.text(8))});
    index.is_hidden = row.flag(7);
    traits.back().has_figures = row.text(4) == "BTREE" && !row.flag(7);
    traits.back().has_nulls = traits.back().has_nulls || row.text(6) == "YES";
    // An index on a prefix, or one that the optimizer may not use, orders values no better than a hash.
    index.hash = index.hash || row.text(4) != "BTREE" || row.cells[5] || row.flag(7);
    if (index.hash || table.find(row.text(1)) == nullptr || row.text(6) == "YES") traits.back().orders_rows = false;
  }
  std::vector<Strings> keys;
  for (size_t i = 0; i < traits.size(); ++i) {
    Index& index = table.indexes[i];
    index.finds_one_row = traits[i].unique && !traits[i].has_nulls;
    if (!traits[i].has_figures || (traits[i].unique && index.parts.size() == 1)) index.parts.clear();
    if (traits[i].unique && traits[i].orders_rows) keys.push_back(index.columns);
    for (Column& column : table.columns) {
      if (traits[i].unique && index.columns == Strings{column.name})
        column.skipped = "it has a single-column unique index";
    }
  }
  return keys;
}

}  // namespace

std::string names_table(const Connection& connection, const TableName& name, std::string_view schema_column) {
  return fmt::format("`{}` = {} AND `table_name` = {}", schema_column, connection.literal(name.schema),
                     connection.literal(name.table));
}

std::vector<Column> read_columns(MySqlConnection& connection, const TableName& name) {
  std::map<int64_t, Column> by_position;
  for (const Row& row : connection.query_definition(
           "SELECT column_name, column_type, data_type, character_set_name, collation_name, character_maximum_length,"
           " COALESCE(datetime_precision, IF(data_type = 'decimal', numeric_scale, 0)), ordinal_position,"
           " IF(data_type = 'char', character_octet_length, 0) FROM information_schema.columns WHERE " +
               names_table(connection, name),
           name)) {
    Column column{.name = row.text(0),
                  .sql_type = row.text(1),
                  .base_type = lower(row.text(2)),
                  .charset = row.text(3),
                  .collation = row.text(4),
                  .padded_bytes = static_cast<size_t>(row.integer(8))};
    column.type.scale = static_cast<int>(row.integer(6));
    if (!column.collation.empty()) column.type.collation_id = connection.collation_id(column.collation);
    classify(column, connection.flavor(), static_cast<size_t>(row.integer(5)));
    by_position[row.integer(7)] = std::move(column);
  }
  if (by_position.empty()) throw missing_table();
  std::vector<Column> columns;
  for (auto& [place, column] : by_position) columns.push_back(std::move(column));
  return columns;
}

std::string read_table_size(MySqlConnection& connection, TableInfo& table) {
  const Rows rows = connection.query_definition(
      fmt::format(
          "SELECT engine, table_rows, avg_row_length, create_options, {} FROM information_schema.tables WHERE {}",
          kFixingSetting, names_table(connection, table.name)),
      table.name);
  if (rows.empty()) throw missing_table();
  const Row& row = rows.front();
  table.kind = row.text(0);
  table.rows = row.number(1);
  table.row_bytes = row.number(2);
  table.fixed_by = row.cells[4];
  if (table.rows == 0)
    table.rows =
        static_cast<double>(connection.query("SELECT 1 FROM " + connection.qualified(table.name) + " LIMIT 1").size());
  return lower(row.text(3));
}

TableInfo read_definition(MySqlConnection& connection, const TableName& name) {
  TableInfo table{.name = name};
  const std::string options = read_table_size(connection, table);
  table.columns = read_columns(connection, name);
  if (const auto keys = read_indexes(connection, table); !keys.empty()) table.key = keys.front();
  if (options.find("partitioned") != std::string::npos) {
    for (const Row& partition : connection.query_definition(
             "SELECT COALESCE(subpartition_name, partition_name) FROM information_schema.partitions WHERE " +
                 names_table(connection, name) + " ORDER BY partition_ordinal_position, subpartition_ordinal_position",
             name)) {
      table.partitions.push_back(partition.text(0));
    }
  }
  // A histogram would put values of an encrypted table on the disk in the clear.
  if (options.find("encryption='y'") != std::string::npos) {
    for (Column& column : table.columns) column.skipped = "MySQL keeps no histograms for encrypted tables";
  }
  return table;
}

std::string innodb_tables_query(const MySqlConnection& connection) {
  return fmt::format("SELECT name, table_id, n_cols FROM information_schema.{}",
                     std::string(connection.flavor().innodb_prefix) + "tables");
}

std::string select_expression(const MySqlConnection& connection, const Column& column) {
  std::string name = column.expression.empty() ? connection.identifier(column.name) : column.expression;
  const std::string& base = column.base_type;
  // MySQL's histograms hold a BIT(64) as a signed number.
  if (base == "bit" || base == "set") return fmt::format("CAST({} AS {})", name, connection.flavor().bits_type);
  if (base == "year" || base == "enum") return name + "+0";
  if (column.type.data_type == DataType::Double) return name + "+0e0";  // all the digits of the widened value
  if (base == "timestamp") return fmt::format("UNIX_TIMESTAMP({})", name);
  if (column.type.max_length >= kMySqlPrefix) return fmt::format("LEFT({}, {})", name, column.type.max_length);
  return name;
}

std::string canonical_field(const Column& column, std::string_view field) {
  const ValueType& type = column.type;
  if (type.is_binary()) return "0x" + to_hex(field);
  if (type.data_type == DataType::String) return valid_utf8(field);
  if (type.data_type == DataType::Enum || type.data_type == DataType::Set)
    return value_at(type, parse_number<uint64_t>(field).value_or(0));
  if (column.base_type != "timestamp") return canonical(type, field);
  const long double micros = std::round(parse_number<long double>(field).value_or(0) * 1e6L);
  return micros == 0 ? "0000-00-00 00:00:00.000000" : format_datetime(micros);
}

std::string missing_performance_grants(MySqlConnection& connection, std::span<const char* const> tables) {
  Strings grants;
  for (const char* table : tables) {
    if (!connection.may_run(fmt::format("SELECT * FROM performance_schema.{}", table)))
      grants.push_back(fmt::format("GRANT SELECT ON performance_schema.{} TO {};", table, connection.account()));
  }
  return join(grants, " ");
}

bool sees_all_clients(MySqlConnection& connection) {
  return !connection.try_query(innodb_tables_query(connection) + " LIMIT 1", {ServerError::Kind::Denied})
              .value_or(Rows{})
              .empty();
}

}  // namespace histkeeper
