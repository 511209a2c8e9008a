#pragma once

#include "stats/construction/sample.h"
#include "stats/histogram.h"

namespace histkeeper {

struct BuildOptions {
  int buckets = 256;
  std::string timestamp;
  Strings extremes;                     // values known to exist, such as an index's first and last
  const Histogram* previous = nullptr;  // its rare values are not dropped at the first miss
};

// Builds a valid histogram from one column of a sample. For a table read whole, frequencies and distinct counts
// are exact. Otherwise a share p has a standard error of about sqrt(p / sampled rows); for a column that follows the
// key, the error of a range is below the share of rows between two blocks.
Histogram build_histogram(const SampleLayout& layout, const SortedColumn& column, const BuildOptions& options);

}  // namespace histkeeper
