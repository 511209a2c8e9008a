#pragma once

#include "tools/estimate/estimate.h"

namespace histkeeper {

// The share of rows for which the predicate is true. Throws UsageError for an unknown column or an unfit constant.
Estimate estimate_selectivity(const TableStatistics& statistics, const Predicate& predicate);

}  // namespace histkeeper
