// Finds out which of the estimates in a plan are off, and on which statistic each rests.
//
// A plan shows where an estimate goes wrong, but not why, and only if the query ends in time. So each condition on a
// table is also asked about and counted by itself, and then all together: a condition that is off alone has no good
// statistic, and conditions that are off only together depend on each other.
#pragma once

#include "tools/diagnose/case.h"

namespace histkeeper {

struct Evidence {
  std::vector<Finding> findings;  // the worst first
  Strings unchecked;              // what could not be counted
  bool has_choices = false;       // the optimizer could have read the tables in another order or way
};

Evidence gather_evidence(const Case& given);

// For a finding that fresh statistics do not mend. It adds the statistics that only DDL can make to its cures.
void suggest_definitions(const Case& given, Finding& finding);

}  // namespace histkeeper
