#include "stats/compare/precision.h"

#include <algorithm>
#include <cmath>

#include "base/misestimate.h"

namespace histkeeper {
namespace {

// A column that follows the key has an error of a twelfth in each of this many ranges, and one in long runs of a third.
constexpr uint32_t kRanges = 16;
// Three such errors make a q-error of 1.5.
constexpr double kToleratedError = 0.14;
// Below this factor, most of an error comes from the number of rows, and smaller blocks would not mend it.
constexpr double kClusteringFactor = 1.7;
// Where one value has more rows than this, all others may lie in runs between the probes.
constexpr double kNearlyConstant = 0.99;
// A column that is NULL in all but a smaller share of the rows, as a recently added one is, meets only a few dozen
// probes.
constexpr double kShortestSlope = 0.2;
// From this share on, the server's own ANALYZE gives a value a bucket of its own.
constexpr double kBucketShare = 1.0 / 256;

// With less of its variance between neighbouring blocks, a column has a trend.
constexpr double kTrendNoise = 0.05;

// Whether most blocks have values that lie beyond some of their neighbour's, both ways.
bool mostly_overlap(const SampleLayout& layout, const Ranks& rows) {
  size_t overlaps = 0;
  std::pair<uint32_t, uint32_t> before;
  size_t row = 0;
  for (const Block& block : layout.blocks) {
    std::pair<uint32_t, uint32_t> span(RankedSample::kNull, 0);
    for (const size_t end = row + block.rows; row < end; ++row) {
      if (rows[row] != RankedSample::kNull) span = {std::min(span.first, rows[row]), std::max(span.second, rows[row])};
    }
    overlaps += span.first < before.second && before.first < span.second ? 1 : 0;
    before = span;
  }
  return 2 * overlaps > layout.blocks.size();
}

bool any_is_rough(const std::vector<MeasuredShare>& measured) {
  return std::ranges::any_of(measured, [](const MeasuredShare& part) {
    return part.standard_error > kClusteringFactor * part.error_if_shuffled &&
           part.standard_error > kToleratedError * std::max(part.share, kFloorShare);
  });
}

// For each value, by its rank: the share of the rows from the first block that holds it to the last.
std::vector<double> reaches(const SampleLayout& layout, const RankedSample& sample) {
  std::vector<double> first(sample.values.size(), INFINITY);
  std::vector<double> shares(sample.values.size());
  size_t row = 0;
  for (const Block& block : layout.blocks) {
    for (const size_t end = row + block.rows; row < end; ++row) {
      const uint32_t rank = sample.rows[row];
      if (rank == RankedSample::kNull) continue;
      first[rank] = std::min(first[rank], block.start);
      shares[rank] = (block.start - first[rank]) / layout.table_rows;
    }
  }
  return shares;
}

}  // namespace

std::vector<MeasuredShare> measure_classes(const SampleLayout& layout, const std::vector<double>& weights,
                                           const Ranks& classes, size_t count) {
  std::vector<MeasuredShare> measured(count);
  std::vector<double> here(count);
  std::vector<double> before(count);
  std::vector<double> variances(count);
  double squared_weights = 0;
  size_t row = 0;
  for (size_t b = 0; b < layout.blocks.size(); ++b) {
    const size_t rows = layout.blocks[b].rows;
    if (!layout.random_blocks) std::ranges::fill(here, 0);
    for (const size_t end = row + rows; row < end; ++row) {
      squared_weights += weights[row] * weights[row];
      if (classes[row] >= count) continue;
      measured[classes[row]].share += weights[row];
      here[classes[row]] += 1 / static_cast<double>(rows);
    }
    if (layout.random_blocks) continue;
    const double gap = layout.gap_before(b) / layout.table_rows;
    for (size_t i = 0; i < count && b > 0; ++i) variances[i] += std::pow(gap * (here[i] - before[i]), 2) / 2;
    std::swap(here, before);
  }
  if (layout.is_whole_table()) return measured;
  for (size_t i = 0; i < count; ++i) {
    MeasuredShare& part = measured[i];
    part.error_if_shuffled = std::sqrt(squared_weights * part.share * std::max(0.0, 1 - part.share));
    part.standard_error = std::max(part.error_if_shuffled, std::sqrt(variances[i]));
  }
  return measured;
}

bool depends_on_probes(const SampleLayout& layout, const SortedColumn& column, bool minds_steps) {
  if (layout.is_whole_table() || layout.random_blocks) return false;
  const RankedSample sample = column.ranked();
  const SampledShares shares(layout, sample);
  if (shares.nulls > kNearlyConstant ||
      std::ranges::any_of(shares.by_rank, [](double share) { return share > kNearlyConstant; }))
    return true;

  // Class 0 is NULL.
  const auto is_rough = [&](const Ranks& class_of_rank, size_t count) {
    Ranks classes;
    classes.reserve(sample.rows.size());
    for (const uint32_t rank : sample.rows) classes.push_back(rank == RankedSample::kNull ? 0 : class_of_rank[rank]);
    return any_is_rough(measure_classes(layout, shares.by_row, classes, count));
  };
  Ranks ranges;
  Ranks frequent;
  uint32_t frequent_count = 1;
  double below = 0;
  for (const double share : shares.by_rank) {
    ranges.push_back(1 + std::min(kRanges - 1, static_cast<uint32_t>(below / (1 - shares.nulls) * kRanges)));
    frequent.push_back(share >= kFloorShare ? frequent_count++ : UINT32_MAX);
    below += share;
  }
  // Along a single slope, the rows between two probes lie between their values. For text that does not say where.
  const Clustering clustering = measure_clustering(layout, sample.rows);

  const bool follows_key =
      clustering.direction != 0 || (clustering.clustered && clustering.between_neighbours < kTrendNoise);
  if (minds_steps && follows_key &&
      (column.type().data_type == DataType::String || mostly_overlap(layout, sample.rows)))
    return true;
  if (clustering.direction != 0 && clustering.runs == 1 && 1 - shares.nulls >= kShortestSlope) {
    // Nor does it say where a value ends that reaches over several probes.
    const std::vector<double> reach = reaches(layout, sample);
    for (size_t rank = 0; rank < frequent.size(); ++rank) {
      if (reach[rank] < kBucketShare) frequent[rank] = UINT32_MAX;
    }
    return is_rough(frequent, frequent_count);
  }
  return is_rough(ranges, kRanges + 1) || is_rough(frequent, frequent_count);
}

}  // namespace histkeeper
