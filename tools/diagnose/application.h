#pragma once

#include "tools/diagnose/diagnosis.h"
#include "tools/trial/bench.h"
#include "tools/trial/trial.h"
#include "tools/trial/values.h"

namespace histkeeper {

// Plans the other queries, and this one with other values, with and without a cure's statistics, and measures those
// whose plan changes. It adds a note for each that gets slower, and returns whether the gain outweighs the losses.
// `statistics` are those of the cure, among `candidates`.
bool is_worth_applying(ManualSession& session, const TrialRequest& request, Bench& bench, const Choice& candidates,
                       const Choice& statistics, const std::vector<WorkloadQuery>& workload, ColumnValues& values,
                       Diagnosis& diagnosis);

}  // namespace histkeeper
