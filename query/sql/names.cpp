#include "query/sql/names.h"

#include <algorithm>

namespace histkeeper {

bool StatementNames::names(const TableName& table) const {
  return tables.contains({lower(table.schema), lower(table.table)}) || tables.contains({"", lower(table.table)});
}

bool StatementNames::may_name(const TableName& table) const {
  return names(table) || whole_schemas.contains(lower(table.schema)) || whole_schemas.contains("") ||
         (spans_schemas && std::ranges::count(tables, lower(table.table), &TableName::table) > 0);
}

Use StatementNames::use_of(const TableName& table, const std::string& column) const {
  if (!may_name(table)) return Use::None;
  Use use = any_column || !whole_schemas.empty() ? Use::Possible : Use::None;
  const auto uses = columns.find(lower(column));
  if (uses == columns.end()) return use;
  for (const auto& [owner, how] : uses->second) {
    if (owner.empty() || owner == lower(table.table)) use = std::max(use, names(table) ? how : Use::Possible);
  }
  return use;
}

void TableSet::insert(const TableName& table) {
  const TableName name{lower(table.schema), lower(table.table)};
  tables_.insert({name, {"", name.table}, {name.schema, ""}, {}});
}

bool TableSet::meets(const StatementNames& names) const {
  return std::ranges::any_of(names.tables,
                             [&](const TableName& table) {
                               return tables_.contains({names.spans_schemas ? "" : table.schema, table.table});
                             }) ||
         std::ranges::any_of(names.whole_schemas,
                             [&](const std::string& schema) { return tables_.contains({schema, ""}); });
}

}  // namespace histkeeper
