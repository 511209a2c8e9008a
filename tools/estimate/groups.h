#pragma once

#include "tools/estimate/estimate.h"

namespace histkeeper {

// The rows that GROUP BY makes of `input_rows`.
Estimate estimate_groups(const TableStatistics& statistics, const std::vector<GroupTerm>& terms, double input_rows,
                         bool rollup);

}  // namespace histkeeper
