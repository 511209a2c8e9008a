// A sampled column, reduced to its distinct values in order: the input of bucketing and of distinct counts.
#pragma once

#include <vector>

#include "stats/construction/sample.h"

namespace histkeeper {

struct TalliedValue {
  long double place = 0;  // its position, or its rank where values have none
  std::string_view text;  // in the sample
  double weight = 0;      // rows of the table that hold it, going by the sample alone
  double mass = 0;        // rows above the value before it, up to itself; differs where blocks were interpolated
  uint32_t rows = 0;      // sampled rows
  uint32_t blocks = 0;    // blocks that hold it
};

struct Tally {
  std::vector<TalliedValue> values;
  double null_weight = 0;
  double total_weight = 0;  // NULLs included
  size_t sampled_rows = 0;
  size_t sampled_blocks = 0;
  bool exact = false;       // the whole table was read
  bool has_places = false;  // `place` measures distance
  long double step = 0;
  Clustering clustering;
  double change_rate = 1;  // how often a row differs from the row before it
  double run_ends = 1;     // how many such rows that rests on
};

// `known` values, which `sample.others` ranks, exist although the sample may lack them; those it lacks get
// `known_weights`, and are left out where that is 0.
Tally tally_sample(const SampleLayout& layout, const RankedSample& sample, const ValueType& type,
                   const std::vector<double>& known_weights);

}  // namespace histkeeper
