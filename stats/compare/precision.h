// How far a sample can be trusted. Rows of one block are not independent, so errors are estimated from the differences
// between neighbouring blocks, as is usual for one draw per stratum (Wolter, Introduction to Variance Estimation).
#pragma once

#include "stats/construction/sample.h"

namespace histkeeper {

struct MeasuredShare {
  double share = 0;
  double standard_error = 0;
  double error_if_shuffled = 0;  // what that would be if each row had been drawn by itself
};

// `classes` has a number for each sampled row; those from `count` on are left out. `weights` add up to 1.
std::vector<MeasuredShare> measure_classes(const SampleLayout& layout, const std::vector<double>& weights,
                                           const Ranks& classes, size_t count);

// Whether the result depends much on where the probes happened to fall. A column that follows the key
// has a step at each probe if it is text, or has late arrivals; that alone counts only if `minds_steps`.
bool depends_on_probes(const SampleLayout& layout, const SortedColumn& column, bool minds_steps);

}  // namespace histkeeper
