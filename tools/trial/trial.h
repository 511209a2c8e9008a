// Measures a person's queries with and without new statistics, and finds the best set.

#pragma once

#include "tools/trial/candidate.h"
#include "tools/trial/workload.h"

namespace histkeeper {

struct TrialRequest {
  WorkloadRequest workload;
  Duration timeout{};
  bool apply = false;
  Duration poll_interval{};  // the daemon's
  Audience audience;
};

// What it says once, before other clients' plans may change.
std::string visibility_notice(const Server& server);

struct TrialReport {
  // Numbered as in `result`. The workload's come first, then the same with other values, where those change a plan.
  std::vector<WorkloadQuery> queries;
  size_t given = 0;  // by the workload
  size_t planned_variants = 0;
  std::vector<WorkloadQuery> refused;
  Candidates candidates;  // numbered as in `result`
  SearchResult result;
  std::string work_unit;
};

// Throws UsageError if the workload holds no query. Unless the result is applied, the server's statistics end as they
// began, also after an error or a stop.
TrialReport run_trial(ManualSession& session, const TrialRequest& request);

}  // namespace histkeeper
