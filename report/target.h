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
  // Returns the record of a column's version, where 0 means the current one. If the target is a whole table, a column
  // with fewer versions than `number` gives its newest, and a column without a histogram gives nothing. If the target
  // is one column, a missing version is an error.
  std::optional<Version> version(const ColumnState& column, int64_t number) const;
  // The newest version before `number`, if any.
  std::optional<Version> version_before(const ColumnState& column, int64_t number) const;
  const std::vector<Version>& versions() const { return versions_; }
  Json json() const;

 private:
  std::vector<Version> versions_;
};

}  // namespace histkeeper
