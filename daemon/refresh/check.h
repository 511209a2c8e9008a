#pragma once

#include "daemon/refresh/table_record.h"

namespace histkeeper {

// Tests a small sample against the histograms of an inspected table, and makes it due if they no longer fit.
// Commits the record, and returns the finding.
Remark check_drift(TableRecord& record, uint64_t seed);

// Tests the statistics of expressions and of several columns. One that no sample can judge has drifted if its columns
// have.
Cause find_derived_drift(TableRecord& record, uint64_t seed);

// Marks the columns as drifted that a larger probe does not show to be right. Throws NotSampleable.
void verify_by_sample(TableRecord& record, uint64_t seed);

}  // namespace histkeeper
