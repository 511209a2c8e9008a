#pragma once

#include <string>
#include <vector>

#include "stats/histogram.h"
#include "stats/table.h"

namespace histkeeper {

// Enough to see where rows moved, and few enough that sampling noise stays small.
constexpr size_t kComparedRanges = 12;

// A value or a range of values, and its share of the rows under two histograms.
struct Slice {
  std::string lower;
  std::string upper;
  bool lower_included = true;
  double before = 0;
  double after = 0;
};

// "7", "1 to 7" or "over 1 to 7".
std::string slice_text(const Slice& slice, DataType type);

struct Difference {
  std::vector<Slice> slices;  // in order, covering both histograms
  Slice most_changed_value;   // of the buckets' bounds, by the factor between its shares
  double moved = 0;           // the share of rows that lies elsewhere now, NULLs included
};

// Two singleton histograms are compared value by value. Others are cut into about `ranges` ranges, with cuts at
// both histograms' ends and around heavy values.
Difference compare_histograms(const Histogram& before, const Histogram& after, const Column& column, size_t ranges);

}  // namespace histkeeper
