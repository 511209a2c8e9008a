#pragma once

#include "query/plans/plan.h"

namespace histkeeper {

// How MySQL or MariaDB is asked for a plan, and how its answer is read.
struct PlanFormat {
  // What goes before the query.
  const char* tabular;  // with the column `filtered`, and the rewritten query as a note
  const char* estimated;
  const char* analyzed;
  // Steps get their aliases, and not their tables' names. `rewritten` is the query as the optimizer has it.
  Plan (*read)(const std::string& answer, const std::string& rewritten);
  // A query for the CPU seconds of this session so far, in its last column.
  const char* cpu_query;
};

// The servers print their inner steps into conditions, where they only stand for parentheses.
std::string without_markers(const std::string& condition);
std::string column_sql(std::string_view alias, std::string_view column);

}  // namespace histkeeper
