#pragma once

#include "keeper/record/table_record.h"
#include "keeper/refresh/incremental.h"

namespace histkeeper {

struct CheckResult {
  Remark finding;
  std::optional<KeptSample> extended;  // the kept sample with the ends of the key, for a refresh that follows at once
};

// Tests a small sample against the histograms of an inspected table, and makes it due if they no longer fit.
// Commits the record.
CheckResult check_drift(TableRecord& record, uint64_t seed);

// Tests the statistics of expressions and of several columns. Where no sample can judge such a statistic, it counts as
// drifted if one of its columns has drifted.
Cause find_derived_drift(TableRecord& record, uint64_t seed);

// After the server's own ANALYZE: finds out whether its distinct counts are far off. Throws only what ends the
// connection.
void verify_distinct_counts(TableRecord& record, uint64_t seed);

// Marks the columns as drifted that a larger probe does not show to be right. Throws NotSampleable.
void verify_by_sample(TableRecord& record, uint64_t seed);

}  // namespace histkeeper
