// Decides which findings are the cause, from what the tries have shown. Pure.
#pragma once

#include "tools/diagnose/diagnosis.h"
#include "tools/trial/candidate.h"

namespace histkeeper {

struct TryResults {
  Choice statistics;                    // the candidates that the best cure needs
  std::optional<SlowCause> parameters;  // if it needs the statement to be planned for its values
  bool overrules = false;               // it needs a setting or a hint that rules a step out
  bool has_tried_overruling = false;
  bool has_choices = false;  // as Evidence has it
};

// Whether it is far off, and no statistic that could be tried has mended it.
bool is_open(const Finding& finding);

// Sets the culprit, and each finding's blame. The cause comes first, and findings that are not worth a word go.
void assign_blame(Diagnosis& diagnosis, const Candidates& candidates, const TryResults& results);

}  // namespace histkeeper
