#pragma once

#include "tools/diagnose/finding.h"
#include "tools/trial/finder.h"
#include "tools/trial/values.h"

namespace histkeeper {

// One query that is being diagnosed, and the means to examine it.
struct Case {
  ManualSession& session;
  const WorkloadQuery& query;
  const Plan& plan;
  CandidateFinder& finder;  // it has surveyed the query, and gets the cures that only evidence suggests
  const Candidates& candidates;
  ConditionCounter& counter;
  ColumnValues& values;
};

}  // namespace histkeeper
