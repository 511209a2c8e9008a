#pragma once

#include "stats/construction/sample.h"
#include "stats/histogram.h"

namespace histkeeper {

struct Divergence {
  bool differs = false;
  bool shifting = false;  // shares have moved, other than by rows added or removed at an end of the key
};

// Beyond the noise of an estimate.
bool has_other_distinct_count(const Histogram& one, const Histogram& other);

// Whether a histogram that was built from the sample differs from the installed one beyond the noise of both.
// `columns` of a table are compared in one go, and share a 1% chance of a false finding.
// The distinct counts of a `rough` sample are no reason for a load. A `resolution` is DriftTest's, and marks the
// installed histogram as the server's own, whose number of buckets says nothing.
Divergence compare_with_installed(const Histogram& built, const Histogram& installed, const SampleLayout& layout,
                                  const Cells& cells, const ValueType& type, const Ranker& ranker, size_t columns,
                                  bool rough, double resolution = 0);

}  // namespace histkeeper
