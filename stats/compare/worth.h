#pragma once

#include "stats/compare/drift.h"
#include "stats/construction/sample.h"
#include "stats/histogram.h"

namespace histkeeper {

// Whether the distinct counts differ by more than the noise of an estimate.
bool has_other_distinct_count(const Histogram& one, const Histogram& other);

// These two say whether a new histogram is worth installing. A `resolution` is DriftTest's, and marks the installed
// histogram as the server's own.

// Finds shares that differ between the sample and the installed histogram, beyond the noise of both. `columns` of a
// table are compared in one go, and share a 1% chance of a false finding.
std::optional<Drift> find_shift(const Histogram& installed, const SampleLayout& layout, const SortedColumn& column,
                                size_t columns, double resolution = 0);
// Whether the histogram that was built from the sample differs in some other way. The distinct counts of a `rough`
// sample do not count, and neither does the number of buckets of the server's own histogram.
bool differs_in_form(const Histogram& built, const Histogram& installed, bool rough, double resolution = 0);

}  // namespace histkeeper
