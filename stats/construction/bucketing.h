#pragma once

#include <vector>

#include "stats/construction/tally.h"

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

}  // namespace histkeeper
