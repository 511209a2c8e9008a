#include "stats/construction/tally.h"

#include <algorithm>
#include <utility>

namespace histkeeper {
namespace {

// A value that spans more blocks than this is a plateau, not a point on a slope.
constexpr uint32_t kSlopeBlocks = 2;

using BlockRanks = Ranks;  // sorted, without NULLs

// Moves the unread rows between two blocks off their sampled rows, and spreads them evenly between the blocks'
// values. Without this, a column that follows the key would show a step at every probe.
class Interpolation {
 public:
  Interpolation(const SampleLayout& layout, const Ranks& rows, Tally& tally)
      : layout_(layout), tally_(tally), slope_change_(tally.values.size() + 1) {
    size_t row = 0;
    for (const Block& block : layout.blocks) {
      BlockRanks& ranks = blocks_.emplace_back();
      for (const size_t end = row + block.rows; row < end; ++row) {
        if (rows[row] != RankedSample::kNull) ranks.push_back(rows[row]);
      }
      std::sort(ranks.begin(), ranks.end());
    }
  }

  void run() {
    for (size_t b = 1; b < blocks_.size(); ++b) {
      const bool rising = tally_.clustering.direction > 0;
      bridge(rising ? b - 1 : b, rising ? b : b - 1, layout_.gap_before(b));
    }
    long double slope = 0;
    for (size_t rank = 1; rank < tally_.values.size(); ++rank) {
      slope += slope_change_[rank];
      const long double width = tally_.values[rank].place - tally_.values[rank - 1].place;
      if (slope > 0 && is_finite_position(width * 2)) tally_.values[rank].mass += static_cast<double>(slope * width);
    }
  }

 private:
  void bridge(size_t low_block, size_t high_block, double gap) {
    const Ranks& low = blocks_[low_block];
    const Ranks& high = blocks_[high_block];
    if (low.empty() || high.empty() || low.back() >= high.front()) return;
    TalliedValue& from = tally_.values[low.back()];
    TalliedValue& to = tally_.values[high.front()];
    const long double width = to.place - from.place;
    if (from.blocks > kSlopeBlocks || to.blocks > kSlopeBlocks || width <= 0 || !is_finite_position(width * 2)) return;

    double moved = 0;
    for (const size_t block : {low_block, high_block}) {
      const double share = gap / 2 / static_cast<double>(layout_.blocks[block].rows);
      for (const uint32_t rank : blocks_[block]) tally_.values[rank].mass -= share;
      moved += share * static_cast<double>(blocks_[block].size());
    }
    slope_change_[low.back() + 1] += moved / width;
    slope_change_[high.front() + 1] -= moved / width;
    // A discrete value, such as a date, goes on for half a step on average after the block has ended.
    const auto overhang = static_cast<double>(moved * std::min(tally_.step / width, 1.0L) / 2);
    from.mass += overhang;
    to.mass -= overhang;
  }

  const SampleLayout& layout_;
  Tally& tally_;
  std::vector<BlockRanks> blocks_;
  std::vector<long double> slope_change_;
};

void count_rows(const SampleLayout& layout, const Ranks& rows, Tally& tally) {
  const std::vector<double> weights = layout.row_weights();
  std::vector<size_t> last_block(tally.values.size(), SIZE_MAX);
  double changes = 1;  // one more than seen, since seeing none does not show that there are none
  double pairs = 1;
  size_t row = 0;
  for (size_t b = 0; b < layout.blocks.size(); ++b) {
    for (size_t i = 0; i < layout.blocks[b].rows; ++i, ++row) {
      tally.total_weight += weights[row];
      if (i > 0) {
        ++pairs;
        changes += rows[row] != rows[row - 1] ? 1 : 0;
      }
      if (rows[row] == RankedSample::kNull) {
        tally.null_weight += weights[row];
        continue;
      }
      TalliedValue& value = tally.values[rows[row]];
      value.weight += weights[row];
      ++value.rows;
      if (std::exchange(last_block[rows[row]], b) != b) ++value.blocks;
    }
  }
  tally.change_rate = changes / pairs;
  tally.run_ends = changes;
}

}  // namespace

Tally tally_sample(const SampleLayout& layout, const RankedSample& sample, const ValueType& type,
                   const std::vector<double>& known_weights) {
  Tally tally{.sampled_rows = sample.rows.size(),
              .sampled_blocks = layout.blocks.size(),
              .exact = layout.is_whole_table(),
              .has_places = type.data_type != DataType::String,
              .step = step_size(type)};
  tally.values.reserve(sample.values.size());
  for (size_t rank = 0; rank < sample.values.size(); ++rank)
    tally.values.push_back({sample.values.place(rank), sample.values.view(rank)});
  count_rows(layout, sample.rows, tally);
  for (size_t i = 0; i < known_weights.size(); ++i) {
    TalliedValue& value = tally.values[sample.others[i]];
    if (value.weight > 0) continue;
    value.weight = known_weights[i];
    tally.total_weight += value.weight;
  }
  for (TalliedValue& value : tally.values) value.mass = value.weight;
  if (!tally.exact) tally.clustering = measure_clustering(layout, sample.rows);
  if (tally.clustering.direction != 0) Interpolation(layout, sample.rows, tally).run();

  // A value that is left out hands the rows interpolated below it to the next one.
  double orphaned = 0;
  for (TalliedValue& value : tally.values) {
    value.mass += std::exchange(orphaned, 0);
    if (value.weight == 0) orphaned = value.mass;
    value.mass = std::max(value.mass, std::min(value.weight, 1.0));
  }
  std::erase_if(tally.values, [](const TalliedValue& value) { return value.weight == 0; });
  return tally;
}

}  // namespace histkeeper
