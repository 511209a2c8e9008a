#pragma once

#include "daemon/diagnose/finding.h"
#include "daemon/trial/finder.h"
#include "daemon/trial/values.h"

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
