// Which tables and columns a statement names.

#pragma once

#include <map>
#include <set>
#include <string>

#include "base/table_name.h"
#include "base/text.h"
#include "query/sql/lexer.h"

namespace histkeeper {

// How a statement uses a column, by how likely its histogram is to matter.
enum class Use : uint8_t {
  None,
  Possible,  // in a part that cannot be seen, or in another statement that is counted with it
  Key,       // to join or group on
  Filter,
};

// All names are in lower case.
struct StatementNames {
  // The schema is empty where it may be any.
  std::set<TableName> tables;
  // By column and table. The table is empty where it may be any of the statement's.
  std::map<std::string, std::map<std::string, Use>> columns;
  std::set<std::string> functions;  // and keywords that a parenthesis follows
  bool has_plan = false;
  bool any_column = false;
  // It may name any table of these; an empty one stands for all.
  std::set<std::string> whole_schemas;
  // It runs statements that cannot be seen at all, as through a procedure or a hidden view.
  bool hides_statements = false;
  bool is_cut_off = false;
  // Of a statement that is cut off, the columns that it selects, by their qualifier. They may be all that shows of a
  // table.
  std::map<std::string, std::set<std::string>> selected;
  // Where the server knows a table only by its alias: the tables that have each alias.
  std::multimap<std::string, std::string> aliased_tables;
  // The server counts it together with its like on other schemas' tables of the same names.
  bool spans_schemas = false;

  bool names(const TableName& table) const;
  bool may_name(const TableName& table) const;
  // It may name too much but never too little, as the guard needs it.
  Use use_of(const TableName& table, const std::string& column) const;
  // The same without the tables of which the text shows no sign, for choosing columns. `table_columns` are the table's.
  Use likely_use_of(const TableName& table, const Strings& table_columns, const std::string& column) const;

  // The server counts statements together if they differ only in the table behind an alias. This returns the
  // statement's tables whose alias `table` might have too: one that abbreviates its name, or one that abbreviates
  // neither.
  Strings tables_aliased_like(const TableName& table) const;

 private:
  Use visible_use_of(const TableName& table, const std::string& column) const;
  bool names_its_like(const TableName& table) const;
};

// A view's query, which is empty if it is hidden. A parent table is a view of its partitions.
using Views = std::map<TableName, std::string>;
// A function whose statements the server does not show is like a hidden view, and is listed under this name.
inline TableName function_view(const TableName& function) { return {function.schema, function.table + "()"}; }
inline bool is_function_view(const TableName& view) { return view.table.ends_with("()"); }

// Tells quickly whether a statement may name any of many tables.
class TableSet {
 public:
  void insert(const TableName& table);
  bool meets(const StatementNames& names) const;

 private:
  std::set<TableName> tables_;  // also by the table's name alone, by the schema's alone, and by neither
};

// By which a server knows a statement: its digest or query id, and the default schema where that counts too.
struct StatementKey {
  std::string digest;
  std::string schema;

  auto operator<=>(const StatementKey&) const = default;
};

struct StatementText {
  std::string text;
  std::string schema;  // of its unqualified names; empty if unknown
  bool cut_off = false;
  // The server tells statements apart by their tables' aliases or bare names, and keeps the text of the first.
  bool known_by_aliases = false;
};

// histkeeper starts its own queries with this, since the servers' statistics keep no comments.
constexpr std::string_view kOwnSelect = "SELECT ALL ";

}  // namespace histkeeper
