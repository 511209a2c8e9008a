#include "stats/compare/judge.h"

#include <algorithm>
#include <array>

#include "base/misestimate.h"

namespace histkeeper {
namespace {

// The other three quarters give nearly the histogram that all would.
constexpr size_t kHoldOutEvery = 4;
// With fewer blocks, those held out tell less than all of them would.
constexpr size_t kFewestBlocksToSplit = 16;
// With 20 conditions, a sound histogram strays further about once in 20 columns, and then not by much.
constexpr double kStandardErrors = 3;
constexpr double kClearLead = 1.25;

struct Part {
  SampleLayout layout;
  SortedColumn column;
};

// The blocks that are held out, or else the others, which keep both ends of the key.
Part part_of(const SampleLayout& layout, const SortedColumn& column, bool held_out) {
  SampleLayout own{.table_rows = layout.table_rows, .random_blocks = layout.random_blocks};
  std::vector<bool> chosen;
  for (size_t b = 0; b < layout.blocks.size(); ++b) {
    const bool is_own = held_out == (b % kHoldOutEvery == kHoldOutEvery / 2 && b + 1 < layout.blocks.size());
    if (is_own) own.blocks.push_back(layout.blocks[b]);
    for (size_t row = 0; row < layout.blocks[b].rows; ++row) chosen.push_back(is_own);
  }
  const double scale = static_cast<double>(column.rows()) / static_cast<double>(own.sampled_rows());
  for (Block& block : own.blocks) block.row_weight *= scale;
  return {std::move(own), column.part(chosen)};
}

double worst_error(const std::vector<double>& estimates, const SampledConditions& truth) {
  double worst = 1;
  for (size_t i = 0; i < estimates.size(); ++i) {
    const double noise = kStandardErrors * truth.standard_errors[i];
    worst = std::max(worst,
                     q_error(estimates[i], std::clamp(estimates[i], truth.shares[i] - noise, truth.shares[i] + noise)));
  }
  return worst;
}

}  // namespace

Judgement::Winner Judgement::winner() const {
  const double rival = std::min(installed.value_or(none), none);
  if (candidate <= std::max(kWorthMending, kClearLead * rival)) return Winner::Candidate;
  return installed && *installed <= kClearLead * none ? Winner::Installed : Winner::None;
}

Judgement judge_candidate(const SampleLayout& layout, const SortedColumn& column, const HistogramMaker& make,
                          const Histogram* installed, const OptimizerModel& model) {
  Judgement judgement;
  Histogram candidate;
  if (layout.is_whole_table() || layout.blocks.size() < kFewestBlocksToSplit) {
    candidate = make(layout, column);
    judgement.truth = make_conditions(layout, column);
  } else {
    const Part building = part_of(layout, column, false);
    const Part held_out = part_of(layout, column, true);
    candidate = make(building.layout, building.column);
    judgement.truth = make_conditions(held_out.layout, held_out.column);
  }
  const auto error_of = [&](const Histogram* histogram) {
    return worst_error(predict(model, histogram, column.type(), column.ranker(), judgement.truth.conditions),
                       judgement.truth);
  };
  judgement.candidate = error_of(&candidate);
  judgement.none = error_of(nullptr);
  if (installed != nullptr) judgement.installed = error_of(installed);
  return judgement;
}

}  // namespace histkeeper
