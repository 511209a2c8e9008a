#pragma once

#include "store/store.h"

namespace histkeeper {

// A table that the store knows, and the columns that a command is about.
class Target {
 public:
  // An empty `column` stands for all. Throws if the table has never been inspected, or has no such column.
  Target(Store& store, const std::string& server, const TableName& name, const std::string& column);

  TableState table;
  TableInfo definition;
  std::vector<ColumnState> columns;  // one, or all of the table's
  bool is_column = false;

  std::string text() const { return table.name.text() + (is_column ? "." + columns.front().name : ""); }
  // The record of a column's version, or with 0 of its current one. Where a whole table is meant, a column that has
  // not come as far as `number` gives its newest, and one with no histogram gives nothing. Otherwise throws.
  std::optional<Version> version(const ColumnState& column, int64_t number) const;
  // The newest version before `number`, if any.
  std::optional<Version> version_before(const ColumnState& column, int64_t number) const;
  const std::vector<Version>& versions() const { return versions_; }
  Json json() const;

 private:
  std::vector<Version> versions_;
};

}  // namespace histkeeper
