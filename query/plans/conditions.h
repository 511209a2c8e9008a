// Takes apart the conditions that servers print in plans, to tell which statistic each estimate rests on.
#pragma once

#include <set>

#include "query/plans/plan.h"
#include "query/sql/lexer.h"

namespace histkeeper {

// From so many values on, MySQL and MariaDB estimate a list by an index's rows per key. It is their default for
// eq_range_index_dive_limit.
constexpr size_t kValuesWithoutDives = 200;

// One of the parts that AND joins.
struct Term {
  enum class Test : uint8_t { Equal, Null, Other };

  std::string sql;
  Test test = Test::Other;
  size_t values = 1;                                      // of an IN list
  std::set<std::pair<std::string, std::string>> columns;  // each with its table's alias
  Strings expressions;                                    // that it tests in place of a column, without aliases
  bool stands_alone = true;                               // it needs no subquery, and no value from another step

  std::set<std::string> aliases() const;
};

std::vector<Term> terms_of(const std::string& condition, const Dialect& dialect);

// A table as one step reads it.
struct TableAccess {
  const PlanStep* step = nullptr;
  std::vector<Term> filters;  // on it alone, whichever step applies them
  std::vector<Term> joins;
};
std::vector<TableAccess> accesses_of(const Plan& plan, const Dialect& dialect);

}  // namespace histkeeper
