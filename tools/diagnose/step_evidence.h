// The evidence that lies in a plan's steps, and that no count of one table shows: lookups, joins, groups and LIMIT.
#pragma once

#include "tools/diagnose/case.h"

namespace histkeeper {

// Whether the optimizer keeps rows per key of the index, and the true ones are known.
bool is_measured(const CandidateFinder::Table& table, const std::string& index);

// Adds what `findings` do not explain yet.
void examine_steps(const Case& given, const std::vector<TableAccess>& accesses, std::vector<Finding>& findings);

// "Index lookup on t: rows estimated 12, actual 183,334"
std::string step_figures(const PlanStep& step);

}  // namespace histkeeper
