#include "stats/compare/drift.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "stats/distribution.h"

namespace histkeeper {
namespace {

// Cuts at which the cumulative shares are compared.
constexpr size_t kCuts = 32;
// PostgreSQL's buckets hold 1% each, so a cut between two of its bounds is known no better.
constexpr double kLeastCutShare = 0.01;

constexpr double kFilledBlock = 0.5;
// A sample of this many rows misses the least drift with a chance of e to the minus 30.
constexpr size_t kRowsToSeeEnds = 12'000;

// Rows whose rank lies in [low, high], and the share that the histogram gives them.
struct Region {
  enum class Kind : uint8_t { Above, Below, NewValue, Value, Nulls, UpTo, Beyond };
  Kind kind;
  uint32_t low;
  uint32_t high;
  double expected;
};

bool is_cut(Region::Kind kind) { return kind == Region::Kind::UpTo || kind == Region::Kind::Beyond; }

double divergence(double p, double q) {
  const auto term = [](double a, double b) { return a <= 0 ? 0 : a * std::log(a / b); };
  return term(p, q) + term(1 - p, 1 - q);
}

class DriftFinder {
 public:
  DriftFinder(const Histogram& histogram, const SampleLayout& layout, const RankedSample& sample, const DriftTest& test)
      : histogram_(histogram),
        layout_(layout),
        sample_(sample),
        test_(test),
        shares_(layout, sample),
        squared_weights_(std::inner_product(shares_.by_row.begin(), shares_.by_row.end(), shares_.by_row.begin(), 0.0)),
        clustering_(measure_clustering(layout, sample.rows)) {}

  std::optional<Drift> find(const ValueType& type) const {
    const std::vector<Region> all = regions();
    // Chernoff's bound, shared out among two-sided comparisons.
    const double needed = std::log(2 * static_cast<double>(all.size() + 1) / test_.false_alarm_rate);
    std::optional<Drift> best;
    for (const Region& region : all) {
      // A shifted cut only repeats what a more specific finding says.
      if (best && is_cut(region.kind)) break;
      const double observed = share_in(region);
      const double difference = std::abs(observed - region.expected);
      if (!matters(region, observed) || (best && difference <= best->share * 1.001)) continue;
      if (layout_.is_whole_table() || evidence(region, observed) >= needed) {
        best = {difference, is_at_edge(region), explain(region, observed)};
      }
    }
    return best ? best : vanished_end(type);
  }

 private:
  std::vector<Region> regions() const {
    using Kind = Region::Kind;
    const Ranks& bounds = sample_.others;
    constexpr uint32_t kTop = RankedSample::kNull - 1;
    std::vector<Region> all;
    const auto add_new_values = [&](uint32_t from, uint32_t end, double expected) {
      for (uint32_t rank = from; rank < end; ++rank) {
        if (shares_.by_rank[rank] >= least_share(Kind::NewValue)) all.push_back({Kind::NewValue, rank, rank, expected});
      }
    };
    uint32_t next = 0;
    for (size_t b = 0; b < histogram_.buckets.size(); ++b) {
      add_new_values(next, bounds[2 * b], 0);
      next = bounds[(2 * b) + 1] + 1;
      if (histogram_.buckets[b].is_single_value()) {
        all.push_back({Kind::Value, next - 1, next - 1, histogram_.frequency(b)});
      } else if (!clustering_.clustered) {
        add_new_values(bounds[2 * b], next, histogram_.frequency(b));
      }
    }
    if (histogram_.singleton || !clustering_.clustered)
      add_new_values(next, static_cast<uint32_t>(shares_.by_rank.size()), 0);
    all.push_back({Kind::Above, next, kTop, 0});
    if (!bounds.empty() && bounds.front() > 0) all.push_back({Kind::Below, 0, bounds.front() - 1, 0});
    all.push_back({Kind::Nulls, RankedSample::kNull, RankedSample::kNull, histogram_.null_share});

    const double not_null = histogram_.share_before(histogram_.buckets.size());
    double last_cut = 0;
    for (size_t b = 0; b + 1 < histogram_.buckets.size(); ++b) {
      const double cumulative = histogram_.buckets[b].cumulative;
      if (cumulative - last_cut < not_null / kCuts) continue;
      last_cut = cumulative;
      const uint32_t cut = bounds[(2 * b) + 1];
      all.push_back(cumulative < not_null / 2 ? Region{Kind::UpTo, 0, cut, cumulative}
                                              : Region{Kind::Beyond, cut + 1, kTop, not_null - cumulative});
    }
    return all;
  }

  double share_in(const Region& region) const {
    if (region.kind == Region::Kind::Nulls) return shares_.nulls;
    double share = 0;
    for (size_t rank = region.low; rank <= region.high && rank < shares_.by_rank.size(); ++rank)
      share += shares_.by_rank[rank];
    return share;
  }

  double least_share(Region::Kind kind) const {
    if (kind == Region::Kind::NewValue && histogram_.singleton) return test_.least_new_share;
    const bool within = kind == Region::Kind::NewValue || is_cut(kind);
    // Its bounds are rows, so in a tiny table each may lie a row from where its share would put it.
    const double resolution =
        within && test_.resolution > 0 && !histogram_.singleton ? test_.resolution + (2 / layout_.table_rows) : 0;
    return std::max(resolution, is_cut(kind) ? kLeastCutShare : kLeastDriftShare);
  }

  bool matters(const Region& region, double observed) const {
    // A new value's expectation is only an upper limit.
    if (region.kind == Region::Kind::NewValue && observed < region.expected) return false;
    const double least = least_share(region.kind);
    const auto [small, large] = std::minmax(observed, region.expected);
    return large - small >= least && large >= small * test_.least_ratio;
  }

  // Minus the logarithm of a bound on the chance of so large a difference, for the effective number of rows.
  double evidence(const Region& region, double observed) const {
    double row_variance = 0;
    double block_variance = 0;
    double previous = 0;
    double enclosed = 0;  // the share between neighbouring blocks that both lie in the region
    size_t row = 0;
    for (size_t b = 0; b < layout_.blocks.size(); ++b) {
      const auto rows = static_cast<double>(layout_.blocks[b].rows);
      const double weight = shares_.by_row[row];
      double hits = 0;
      for (const size_t end = row + layout_.blocks[b].rows; row < end; ++row) {
        hits += sample_.rows[row] >= region.low && sample_.rows[row] <= region.high ? 1 : 0;
      }
      const double share = hits / rows;
      row_variance += weight * weight * rows * share * (1 - share);
      if (layout_.random_blocks) {
        block_variance += std::pow(weight * rows * (share - observed), 2);
      } else if (b > 0) {
        // Differences of neighbouring blocks: the usual variance estimate for one draw per stratum.
        block_variance += std::pow(layout_.gap_before(b) / layout_.table_rows * (share - previous), 2) / 2;
      }
      if (std::min(share, previous) > kFilledBlock)
        enclosed += layout_.gap_before(b) / layout_.table_rows * std::min(share, previous);
      previous = share;
    }
    // Where a run ends is uncertain, but not that it is there.
    if (region.expected == 0 && enclosed >= least_share(region.kind) / 2) return INFINITY;
    const double variance = std::max(row_variance, block_variance);
    const double independent_rows = 1 / squared_weights_;
    double effective = variance > 0 ? observed * (1 - observed) / variance : independent_rows;
    if (observed < region.expected || observed > 1 - 1e-9) {
      // Rows that the sample missed leave no variance behind, and may well lie in runs between the blocks.
      effective =
          std::min(effective, clustering_.clustered || variance == 0 ? static_cast<double>(layout_.blocks.size())
                                                                     : independent_rows);
    }
    // The histogram comes from a sample too, and cannot vouch for shares below a few of its rows.
    const double floor =
        std::min(kLeastDriftShare / 4, 3 / std::max(1.0, histogram_.sampling_rate * layout_.table_rows));
    return effective / (1 + test_.histogram_noise) *
           divergence(observed, std::clamp(region.expected, floor, 1 - floor));
  }

  // The first and last block hold the extremes of a column that follows the key, so no chance is involved.
  std::optional<Drift> vanished_end(const ValueType& type) const {
    // So many single rows show the ends of any column, without saying which is the oldest.
    const bool dense = layout_.random_blocks && test_.resolution == 0 && layout_.blocks.size() >= kRowsToSeeEnds;
    if (!dense && (clustering_.direction == 0 || clustering_.runs > 1 || layout_.gap_before(0) > 0))
      return std::nullopt;
    const uint32_t first = sample_.rows.front();
    if (first == RankedSample::kNull) return std::nullopt;
    const Distribution distribution(histogram_, type, sample_.others);
    const auto seen = [&](double share) { return share > 0; };
    const auto lowest = static_cast<uint32_t>(std::find_if(shares_.by_rank.begin(), shares_.by_rank.end(), seen) -
                                              shares_.by_rank.begin());
    const auto highest = static_cast<uint32_t>(
        shares_.by_rank.rend() - std::find_if(shares_.by_rank.rbegin(), shares_.by_rank.rend(), seen) - 1);
    const double gone = clustering_.direction >= 0
                            ? distribution.below(sample_.values[lowest], lowest)
                            : distribution.not_null() - distribution.up_to(sample_.values[highest], highest);
    if (gone < kLeastDriftShare) return std::nullopt;
    return Drift{gone, true, fmt::format("{} of the histogram lies before the oldest row", format_percent(gone))};
  }

  bool is_at_edge(const Region& region) const {
    return (clustering_.direction != 0 || layout_.blocks.size() >= kRowsToSeeEnds) &&
           (region.kind == Region::Kind::Above || region.kind == Region::Kind::Below);
  }

  std::string explain(const Region& region, double observed) const {
    const auto value = [&](uint32_t rank) { return in_quotes(sample_.values[rank]); };
    const std::string now = format_percent(observed);
    const std::string then = format_percent(region.expected);
    switch (region.kind) {
      case Region::Kind::Above:
        return fmt::format("{} of rows lie above the histogram", now);
      case Region::Kind::Below:
        return fmt::format("{} of rows lie below the histogram", now);
      case Region::Kind::NewValue:
        return fmt::format("{} of rows hold the new frequent value {}", now, value(region.low));
      case Region::Kind::Value:
        return fmt::format("{} of rows hold {}, where the histogram says {}", now, value(region.low), then);
      case Region::Kind::Nulls:
        return fmt::format("{} of rows are NULL, where the histogram says {}", now, then);
      case Region::Kind::UpTo:
        return fmt::format("{} of rows lie up to {}, where the histogram says {}", now, value(region.high), then);
      default:
        return fmt::format("{} of rows lie above {}, where the histogram says {}", now, value(region.low - 1), then);
    }
  }

  const Histogram& histogram_;
  const SampleLayout& layout_;
  const RankedSample& sample_;
  const DriftTest& test_;
  SampledShares shares_;
  double squared_weights_;
  Clustering clustering_;
};

}  // namespace

std::optional<Drift> find_drift(const Histogram& histogram, const SampleLayout& layout, const SortedColumn& column,
                                const DriftTest& test) {
  if (column.rows() == 0) return std::nullopt;
  const RankedSample sample = column.ranked(histogram.bounds());
  return DriftFinder(histogram, layout, sample, test).find(column.type());
}

double false_alarm_allowance(size_t columns, int64_t check) {
  const auto nth = static_cast<double>(check);
  return 0.01 / static_cast<double>(std::max<size_t>(columns, 1)) / (nth * (nth + 1));
}

}  // namespace histkeeper
