// What `trial` and `diagnose` share: their input, their session, and how they show a measurement.
#pragma once

#include "cli/commands.h"
#include "tools/trial/trial.h"

namespace histkeeper {

// `top` is for where --top is not given.
void with_trial_session(const Arguments& arguments, size_t top,
                        const std::function<void(ManualSession&, const TrialRequest&)>& work);

// "12.3 ms", or "> 10,000 ms" after the time limit.
std::string time_text(const Measurement& measured);
// "1,200 rows and 12.3 ms"
std::string cost_text(const Measurement& measured, const std::string& work_unit);
Json measurement_json(const Measurement& measured);
Json refusals_json(const std::vector<WorkloadQuery>& refused);

}  // namespace histkeeper
