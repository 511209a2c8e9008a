#pragma once

#include <vector>

#include "stats/build/tally.h"

namespace histkeeper {

// The tallied values from `first` up to, but without, `end`.
struct Segment {
  size_t first = 0;
  size_t end = 0;
  bool heavy = false;  // one value, frequent enough to have earned the bucket
};

// Cuts the values into at most `buckets` segments, in order. Heavy values stand alone. The rest is split where the
// optimizer's assumption of evenly spread rows is most wrong, and otherwise toward equal heights. Splitting stops
// early where it would only trace the noise of clustered blocks.
std::vector<Segment> choose_segments(const Tally& tally, size_t buckets);

// Distinct values of the table within each segment.
//
// Uses Duj1 (Haas and Stokes 1998) on values counted once per block (Chaudhuri, Das and Srivastava 2004). Duj1
// assumes equal frequencies and falls short on skewed data, so frequent values are set aside and it runs on
// stretches of neighbouring segments. A long tail scattered among frequent values is still underestimated.
std::vector<double> estimate_distinct(const Tally& tally, const std::vector<Segment>& segments);

}  // namespace histkeeper
