#pragma once

#include "base/json.h"
#include "query/plans/plan.h"

namespace histkeeper {

// A line for each step, with its rows and its share of the time. `marked` is where the estimate goes wrong, or null.
Strings plan_lines(const Plan& plan, const PlanStep* marked, size_t cells);
Json plan_json(const PlanStep& step, const PlanStep* marked);

}  // namespace histkeeper
