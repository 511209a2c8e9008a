#pragma once

#include "stats/construction/bucketing.h"

namespace histkeeper {

// Distinct values of the table within each segment.
//
// Uses Duj1 (Haas and Stokes 1998) on values counted once per block (Chaudhuri, Das and Srivastava 2004). Duj1
// assumes equal frequencies and falls short on skewed data, so frequent values are set aside and it runs on
// stretches of neighbouring segments. A long tail scattered among frequent values is still underestimated.
std::vector<double> estimate_distinct(const Tally& tally, const std::vector<Segment>& segments);

}  // namespace histkeeper
