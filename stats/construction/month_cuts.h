// For an optimizer that interpolates a date as the number YYYYMMDD, and so puts most rows of a bucket that reaches into
// another month between the two. Buckets with very few rows to a month are left whole.
#pragma once

#include "stats/construction/bucketing.h"
#include "stats/histogram.h"

namespace histkeeper {

// For a table that was read whole, whose counts stay exact.
std::vector<Segment> split_at_months(const Tally& tally, const std::vector<Segment>& segments);
// For a sample. Each bucket's rows are taken to be spread evenly over its days.
std::vector<Bucket> cut_at_months(const Histogram& histogram, const ValueType& type);

}  // namespace histkeeper
