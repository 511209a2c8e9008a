// All that ANALYZE would tell the planner about a column of a plain type, from histkeeper's own sample.

#pragma once

#include "collectors/postgres/pg_stats.h"
#include "collectors/statistics.h"

namespace histkeeper {

// Each of these takes the ranked rows of `sampled` as `sample`.

// The common values and bounds come from the sample itself, and the distinct values from the histogram.
PgStats sampled_pg_stats(const SampledColumn& sampled, const RankedSample& sample, const Histogram& histogram);

// The average stored size in bytes of the values that are not NULL.
int average_width(const SampledColumn& sampled, const RankedSample& sample);

// Between the order of the values and that of their rows in storage, from -1 to 1. Nothing for fewer than two values.
std::optional<double> storage_correlation(const SampledColumn& sampled, const RankedSample& sample);

}  // namespace histkeeper
