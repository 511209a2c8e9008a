#pragma once

#include "base/interface.h"
#include "stats/construction/sorted_column.h"
#include "stats/table.h"

namespace histkeeper {

// Tells how tables are defined, and how the server orders their values.
class Catalog : public Interface {
 public:
  virtual TableInfo describe(const TableName& name) = 0;
  // Just the columns, as they are now.
  virtual std::vector<Column> columns_now(const TableName& name) = 0;
  // The ranker may ask the server, and must not outlive the Catalog.
  virtual Ranker ranker(const Column& column) = 0;

  // Sorts one column of a sample in the server's order. `known` is as for SortedColumn.
  SortedColumn sort(const Column& column, const CellViews& cells, const Strings& known = {}) {
    return {cells, column.type, ranker(column), known};
  }
};

}  // namespace histkeeper
