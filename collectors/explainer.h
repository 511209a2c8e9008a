#pragma once

#include "base/interface.h"
#include "stats/compare/predicates.h"
#include "stats/table.h"

namespace histkeeper {

// Gives, as shares of a table's rows, what the optimizer expects for conditions and what is true.
class Explainer : public Interface {
 public:
  virtual std::vector<double> explain(const TableInfo& table, const Column& column,
                                      const std::vector<Condition>& conditions) = 0;
  // What those shares are of.
  virtual double expected_total(const TableInfo& table) { return table.rows; }
  // SQL for a canonical value of the column.
  virtual std::string constant(const Column& column, const std::string& value) = 0;
  // Scans the table once.
  virtual std::vector<double> count(const TableInfo& table, const Column& column,
                                    const std::vector<Condition>& conditions) = 0;
};

}  // namespace histkeeper
