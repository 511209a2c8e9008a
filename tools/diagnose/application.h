#pragma once

#include "tools/diagnose/cure_bench.h"
#include "tools/trial/trial.h"
#include "tools/trial/values.h"

namespace histkeeper {

// Plans the other queries, and this one with other values, with and without a cure's statistics, and measures those
// whose plan changes. It adds a note for each that gets slower, and returns whether each loses less than the query
// gains.
bool is_worth_applying(ManualSession& session, const TrialRequest& request, CureBench& bench, const Choice& statistics,
                       const std::vector<WorkloadQuery>& workload, ColumnValues& values, Diagnosis& diagnosis);

}  // namespace histkeeper
