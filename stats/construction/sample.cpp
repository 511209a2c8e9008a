#include "stats/construction/sample.h"

#include <algorithm>
#include <numeric>

namespace histkeeper {
namespace {

// Fewer blocks say nothing about order.
constexpr size_t kBlocksToJudge = 8;
// The share of a column's variance that lies between blocks. Shuffled values give 1 / block size.
constexpr double kClusteredVariance = 0.4;
// Shuffled blocks ascend half of the time; a few partitions or key prefixes break the order now and then.
constexpr double kFollowingShare = 0.9;
// In smaller blocks, even shuffled values reach kClusteredVariance.
constexpr double kBlockRowsToJudge = 3;

}  // namespace

size_t SampleLayout::sampled_rows() const {
  size_t total = 0;
  for (const Block& block : blocks) total += block.rows;
  return total;
}

double SampleLayout::gap_before(size_t block) const {
  const double from = block == 0 ? 0 : blocks[block - 1].start + static_cast<double>(blocks[block - 1].rows);
  return std::max(0.0, (block == blocks.size() ? table_rows : blocks[block].start) - from);
}

std::vector<double> SampleLayout::row_weights() const {
  std::vector<double> weights;
  weights.reserve(sampled_rows());
  for (size_t b = 0; b < blocks.size(); ++b) {
    if (random_blocks) {
      for (size_t row = 0; row < blocks[b].rows; ++row) weights.push_back(blocks[b].row_weight);
      continue;
    }
    const double before = gap_before(b) / (b == 0 ? 1 : 2);
    const double after = gap_before(b + 1) / (b + 1 == blocks.size() ? 1 : 2);
    const double by_gaps = 1 + ((before + after) / static_cast<double>(blocks[b].rows));
    weights.insert(weights.end(), blocks[b].rows, by_gaps);
  }
  return weights;
}

SampledShares::SampledShares(const SampleLayout& layout, const RankedSample& sample)
    : by_row(layout.row_weights()), by_rank(sample.values.size()) {
  const double total = std::accumulate(by_row.begin(), by_row.end(), 0.0);
  for (size_t row = 0; row < by_row.size(); ++row) {
    by_row[row] /= total;
    (sample.rows[row] == RankedSample::kNull ? nulls : by_rank[sample.rows[row]]) += by_row[row];
  }
}

Clustering measure_clustering(const SampleLayout& layout, const Ranks& rows) {
  if (layout.blocks.size() == rows.size()) return {};
  std::vector<double> means;
  double count = 0;
  double sum = 0;
  double squares = 0;
  double block_squares = 0;
  size_t row = 0;
  for (const Block& block : layout.blocks) {
    double block_count = 0;
    double block_sum = 0;
    for (const size_t end = row + block.rows; row < end; ++row) {
      if (rows[row] == RankedSample::kNull) continue;
      ++block_count;
      block_sum += rows[row];
      squares += static_cast<double>(rows[row]) * rows[row];
    }
    if (block_count == 0) continue;
    means.push_back(block_sum / block_count);
    count += block_count;
    sum += block_sum;
    block_squares += block_sum * block_sum / block_count;
  }
  if (means.size() < kBlocksToJudge || count < kBlockRowsToJudge * static_cast<double>(means.size())) return {};
  const double total_variance = squares - (sum * sum / count);
  const double between_blocks = total_variance > 0 ? (block_squares - (sum * sum / count)) / total_variance : 0;
  if (between_blocks < kClusteredVariance) return {};

  size_t rises = 0;
  size_t falls = 0;
  double jumps = 0;
  for (size_t i = 1; i < means.size(); ++i) {
    rises += means[i] > means[i - 1] ? 1 : 0;
    falls += means[i] < means[i - 1] ? 1 : 0;
    jumps += (means[i] - means[i - 1]) * (means[i] - means[i - 1]) / 2;
  }
  Clustering clustering{
      .clustered = true,
      .between_blocks = between_blocks,
      .between_neighbours = std::min(1.0, jumps / static_cast<double>(means.size() - 1) / (total_variance / count))};
  if (static_cast<double>(std::max(rises, falls)) >= kFollowingShare * static_cast<double>(rises + falls)) {
    clustering.direction = rises > falls ? 1 : -1;
    clustering.runs = std::min(rises, falls) + 1;
  }
  return clustering;
}

}  // namespace histkeeper
