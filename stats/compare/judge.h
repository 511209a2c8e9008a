#pragma once

#include <functional>

#include "stats/compare/optimizer_model.h"

namespace histkeeper {

// Worst q-errors on rows that were held out, beyond what those rows' own noise explains.
struct Judgement {
  enum class Winner : uint8_t { Candidate, Installed, None };

  double candidate = 1;
  std::optional<double> installed;
  double none = 1;
  SampledConditions truth;

  // The candidate wins unless it is clearly worse.
  Winner winner() const;
};

using HistogramMaker = std::function<Histogram(const SampleLayout&, const SortedColumn&)>;

// Holds out every fourth block, has `make` build from the others, and tests that beside `installed`, which may be null.
// A whole table is its own truth, so nothing is held out.
Judgement judge_candidate(const SampleLayout& layout, const SortedColumn& column, const HistogramMaker& make,
                          const Histogram* installed, const OptimizerModel& model);

}  // namespace histkeeper
