#include "stats/compare/judge.h"

#include <algorithm>
#include <array>

namespace histkeeper {
namespace {

// The other three quarters give nearly the histogram that all would.
constexpr size_t kHoldOutEvery = 4;
// With fewer blocks, those held out tell less than all of them would.
constexpr size_t kFewestBlocksToSplit = 16;
// With 20 conditions, a sound histogram strays further about once in 20 columns, and then not by much.
constexpr double kStandardErrors = 3;
// A smaller error seldom changes a plan, and a smaller lead may be chance.
constexpr double kHarmlessError = 2;
constexpr double kClearLead = 1.25;

struct Part {
  SampleLayout layout;
  Cells cells;
};

// The first part keeps both ends of the key.
std::array<Part, 2> hold_out(const SampleLayout& layout, const Cells& cells) {
  std::array<Part, 2> parts;
  auto row = cells.begin();
  for (size_t b = 0; b < layout.blocks.size(); ++b) {
    const bool held_out = b % kHoldOutEvery == kHoldOutEvery / 2 && b + 1 < layout.blocks.size();
    Part& part = parts.at(held_out ? 1 : 0);
    const auto end = row + static_cast<ptrdiff_t>(layout.blocks[b].rows);
    part.layout.blocks.push_back(layout.blocks[b]);
    part.cells.insert(part.cells.end(), std::exchange(row, end), end);
  }
  for (Part& part : parts) {
    part.layout.table_rows = layout.table_rows;
    part.layout.random_blocks = layout.random_blocks;
    for (Block& block : part.layout.blocks)
      block.row_weight *= static_cast<double>(cells.size()) / static_cast<double>(part.cells.size());
  }
  return parts;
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
  if (candidate <= std::max(kHarmlessError, kClearLead * rival)) return Winner::Candidate;
  return installed && *installed <= kClearLead * none ? Winner::Installed : Winner::None;
}

Judgement judge_candidate(const SampleLayout& layout, const Cells& cells, const HistogramMaker& make,
                          const Histogram* installed, const ValueType& type, const Ranker& ranker,
                          const OptimizerModel& model) {
  Judgement judgement;
  Histogram candidate;
  if (layout.is_whole_table() || layout.blocks.size() < kFewestBlocksToSplit) {
    candidate = make(layout, cells);
    judgement.truth = make_conditions(layout, cells, type, ranker);
  } else {
    const auto [building, held_out] = hold_out(layout, cells);
    candidate = make(building.layout, building.cells);
    judgement.truth = make_conditions(held_out.layout, held_out.cells, type, ranker);
  }
  const auto error_of = [&](const Histogram* histogram) {
    return worst_error(predict(model, histogram, type, ranker, judgement.truth.conditions), judgement.truth);
  };
  judgement.candidate = error_of(&candidate);
  judgement.none = error_of(nullptr);
  if (installed != nullptr) judgement.installed = error_of(installed);
  return judgement;
}

}  // namespace histkeeper
