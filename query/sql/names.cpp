#include "query/sql/names.h"

#include <algorithm>

namespace histkeeper {
namespace {

// Whether the alias starts as the table's name does, as `o`, `Order` and `order0_` do for `orders`. Its letters have to
// come in the name in the same order, as those of `oi` do in `order_items`.
bool abbreviates(std::string_view alias, const std::string& table) {
  const std::string name = lower(table);
  size_t next = 0;
  for (const char letter : alias.substr(0, alias.find_first_of("0123456789"))) {
    const size_t found = name.find(letter, next);
    if (found == std::string::npos || (next == 0 && found > 0)) return false;
    next = found + 1;
  }
  return next > 0;
}

}  // namespace

bool StatementNames::names(const TableName& table) const {
  return tables.contains({lower(table.schema), lower(table.table)}) || tables.contains({"", lower(table.table)});
}

bool StatementNames::names_its_like(const TableName& table) const {
  return names(table) || (spans_schemas && std::ranges::count(tables, lower(table.table), &TableName::table) > 0);
}

bool StatementNames::may_name(const TableName& table) const {
  return names_its_like(table) || whole_schemas.contains(lower(table.schema)) || whole_schemas.contains("");
}

Use StatementNames::visible_use_of(const TableName& table, const std::string& column) const {
  Use use = any_column ? Use::Possible : Use::None;
  const auto uses = columns.find(lower(column));
  if (uses == columns.end()) return use;
  for (const auto& [owner, how] : uses->second) {
    if (owner.empty() || owner == lower(table.table)) use = std::max(use, names(table) ? how : Use::Possible);
  }
  return use;
}

Use StatementNames::use_of(const TableName& table, const std::string& column) const {
  if (!may_name(table)) return Use::None;
  return std::max(visible_use_of(table, column), whole_schemas.empty() ? Use::None : Use::Possible);
}

Use StatementNames::likely_use_of(const TableName& table, const Strings& table_columns,
                                  const std::string& column) const {
  if (hides_statements || !may_name(table)) return use_of(table, column);
  if (names_its_like(table)) return std::max(visible_use_of(table, column), is_cut_off ? Use::Possible : Use::None);
  const auto is_of_table = [&](const std::string& name) {
    return std::ranges::find(table_columns, name, lower) != table_columns.end();
  };
  for (const auto& [qualifier, names] : selected) {
    // Many tables share one or two names, such as `id`.
    constexpr size_t kTellingNames = 3;
    if (qualifier == lower(table.table) || ((names.size() >= kTellingNames || abbreviates(qualifier, table.table)) &&
                                            std::ranges::all_of(names, is_of_table)))
      return Use::Possible;
  }
  return Use::None;
}

Strings StatementNames::tables_aliased_like(const TableName& table) const {
  Strings alike;
  for (const auto& [alias, named] : aliased_tables) {
    if (named != lower(table.table) && (abbreviates(alias, table.table) || !abbreviates(alias, named)))
      alike.push_back(named);
  }
  return alike;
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
