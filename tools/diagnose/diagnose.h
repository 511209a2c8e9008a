// Says why a query is slow, and proves a cure.
//
// It measures the query, gathers evidence of wrong estimates, and tries the cures that fit on the machine of `trial`:
// true statistics first, then those that take DDL or bend the truth, then settings and hints. A statistic is blamed
// only when a try has brought a much better plan.
#pragma once

#include "tools/diagnose/diagnosis.h"
#include "tools/trial/trial.h"

namespace histkeeper {

struct DiagnosisReport {
  std::vector<Diagnosis> diagnoses;
  std::vector<WorkloadQuery> refused;
  std::string work_unit;
};

// Of a log it takes the slowest call of each shape. Throws UsageError if the workload holds no query. Apart from the
// cures that are applied, the server's statistics end as they began, also after an error or a stop.
DiagnosisReport diagnose(ManualSession& session, const TrialRequest& request);

}  // namespace histkeeper
