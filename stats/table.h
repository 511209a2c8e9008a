// What histkeeper knows of a table's definition, in terms that every engine shares.
#pragma once

#include <compare>
#include <string>
#include <vector>

#include "base/json.h"
#include "base/table_name.h"
#include "stats/value.h"

namespace histkeeper {

// Among fewer rows, no plan is slow.
constexpr double kRowsThatMatter = 1000;

// With this added, a stats schema's name is that of the schema which may hold its tables on PostgreSQL.
constexpr std::string_view kRowsSchemaSuffix = "_rows";

struct Column {
  std::string name;
  ValueType type;
  std::string sql_type;   // as declared
  std::string base_type;  // without length, sign or domain
  std::string charset;
  std::string collation;         // the server's name for it
  Obstacle skipped;              // why the server keeps no histogram for it
  Obstacle left_to_analyze;      // why only the server's own ANALYZE can make its statistics
  Obstacle fixed_by;             // the setting by which someone has fixed a part of them
  bool is_large_object = false;  // TEXT or BLOB, whose values are costly to read and seldom searched
  size_t padded_bytes = 0;       // of a CHAR: how many bytes its longest value takes
  std::string expression;        // SQL, where it is no column of the table but a part of an index

  // Changes whenever a histogram of the column would stop being valid.
  std::string signature() const { return sql_type + " " + collation; }
};

using Columns = std::vector<const Column*>;
Columns pointers_to(const std::vector<Column>& columns);

struct Index {
  std::string name;
  Strings columns;
  std::vector<double> cardinalities;  // of each prefix; 0 when unknown
  bool hash = false;

  // What the index holds of one column.
  struct Part {
    size_t characters = 0;   // 0 for the whole value
    std::string expression;  // where there is no column; empty if it cannot be read
  };
  // Empty unless the optimizer keeps figures of the index, and needs them: a unique value finds one row.
  std::vector<Part> parts;
  bool finds_one_row = false;  // by all of its columns
  bool is_hidden = false;      // from the optimizer

  // "a, b(10)": the first so many parts.
  std::string prefix_text(size_t length) const;
  std::string signature() const { return prefix_text(parts.size()); }
};

struct TableInfo {
  TableName name;
  std::string kind;  // the storage engine, or PostgreSQL's kind of relation
  double rows = 0;   // the server's estimate
  double row_bytes = 0;
  bool has_remote_rows = false;
  bool is_estimated_by_parts = false;  // a condition on it goes by the statistics of its partitions or children
  Obstacle unsampleable;               // why no sample would show all of its rows
  Obstacle left_to_analyze;            // as for a column
  Obstacle fixed_by;                   // the setting by which someone has fixed its row count and index statistics
  // Changes with the statistics of expressions and of several columns, which only an ANALYZE of the whole table builds.
  // Empty if it has none.
  std::string derived_statistics;
  std::vector<Column> columns;
  std::vector<Index> indexes;
  std::vector<Index> partial_indexes;  // these hold only some rows, and are not among `indexes`
  Strings key;  // the columns in whose order rows are stored; empty when there are none to probe by
  Strings partitions;

  Strings column_names() const;
  const Column* find(std::string_view column) const;
  // Prefers the exact spelling, then ignores case. Throws UsageError with a suggestion.
  const Column& column(std::string_view wanted) const;
  const Index* find_index(std::string_view index) const;
  bool leads_an_index(const std::string& column) const;
  // Covers the columns and the key.
  std::string signature() const;
};

// The part that estimates and reports need without a connection: columns and indexes.
Json to_json(const TableInfo& table);
TableInfo table_from_json(const Json& json);

}  // namespace histkeeper
