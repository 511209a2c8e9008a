#include "collectors/postgres/sampled_stats.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

namespace histkeeper {
namespace {

// A common value has this many standard errors more rows than the others have on average.
constexpr double kCommonStandardErrors = 3;
// The share of one that fewer rows show is too uncertain, and among many rare values some reach that by chance.
constexpr double kFewestCommonRows = 6;

// Takes the common values out of `shares`.
void take_common_values(const RankedSample& sample, const SampledColumn& sampled, size_t most,
                        std::vector<double>& shares, PgStats& stats) {
  std::vector<size_t> by_share(shares.size());
  std::iota(by_share.begin(), by_share.end(), 0);
  const auto end = by_share.begin() + static_cast<ptrdiff_t>(std::min(most, by_share.size()));
  std::ranges::partial_sort(by_share, end, {}, [&](size_t rank) { return std::pair(-shares[rank], rank); });
  by_share.erase(end, by_share.end());
  const auto rows = static_cast<double>(sample.rows.size());
  double rest = 1 - stats.null_share;
  for (const size_t rank : by_share) {
    const double seen = shares[rank] * rows;
    const double average =
        rest * rows / std::max(1.0, stats.distinct - static_cast<double>(stats.common_values.size()));
    const bool common =
        sampled.layout.is_whole_table()
            ? seen > 1.5 && seen > 1.05 * average
            : seen >= kFewestCommonRows && seen > average + (kCommonStandardErrors * std::sqrt(average));
    if (!common) return;
    stats.common_values.push_back(sample.values[rank]);
    stats.common_shares.push_back(shares[rank]);
    rest -= std::exchange(shares[rank], 0);
  }
}

Strings equal_depth_bounds(const RankedSample& sample, const std::vector<double>& shares, size_t most_ranges) {
  std::vector<size_t> ranks;
  std::vector<double> cumulative;
  for (size_t rank = 0; rank < shares.size(); ++rank) {
    if (shares[rank] == 0) continue;
    ranks.push_back(rank);
    cumulative.push_back((cumulative.empty() ? 0 : cumulative.back()) + shares[rank]);
  }
  Strings bounds;
  for (size_t bound = 0; ranks.size() > 1 && bound <= most_ranges; ++bound) {
    const double share = cumulative.back() * static_cast<double>(bound) / static_cast<double>(most_ranges);
    const auto found =
        std::lower_bound(cumulative.begin(), cumulative.end() - 1, bound == most_ranges ? INFINITY : share);
    bounds.push_back(sample.values[ranks[static_cast<size_t>(found - cumulative.begin())]]);
  }
  return bounds;
}

// Returns how many bytes a value of the column takes, given the length of its text.
std::function<size_t(size_t)> stored_bytes(const Column& column) {
  static const std::map<std::string, size_t> kFixed = {{"boolean", 1}, {"smallint", 2}, {"integer", 4}, {"oid", 4},
                                                       {"real", 4},    {"date", 4},     {"uuid", 16}};
  const auto always = [](size_t bytes) { return [bytes](size_t /*length*/) { return bytes; }; };
  if (kFixed.contains(column.base_type)) return always(kFixed.at(column.base_type));
  if (column.type.data_type == DataType::Enum) return always(4);
  // Two bytes hold four digits, after a header of three.
  if (column.type.data_type == DataType::Decimal) return [](size_t length) { return 3 + (2 * ((length + 3) / 4)); };
  if (column.type.data_type != DataType::String) return always(8);
  const size_t open = column.sql_type.find('(');
  const size_t padded =
      column.base_type == "bpchar" && open != std::string::npos ? std::stoul(column.sql_type.substr(open + 1)) : 0;
  return [padded](size_t length) { return 1 + std::max(length, padded); };
}

}  // namespace

PgStats sampled_pg_stats(const SampledColumn& sampled, const RankedSample& sample, const Histogram& histogram) {
  if (histogram.singleton) return to_pg_stats(histogram, sampled.column.type);
  std::vector<double> shares = SampledShares(sampled.layout, sample).by_rank;
  const auto buckets = static_cast<size_t>(histogram.buckets_specified);
  PgStats stats{.null_share = histogram.null_share, .distinct = histogram.distinct_values()};
  take_common_values(sample, sampled, buckets, shares, stats);
  stats.bounds = equal_depth_bounds(sample, shares, std::min(buckets, sample.rows.size() - 1));
  return stats;
}

int average_width(const SampledColumn& sampled, const RankedSample& sample) {
  size_t bytes = 0;
  size_t values = 0;
  const auto bytes_of = stored_bytes(sampled.column);
  for (const uint32_t rank : sample.rows) {
    if (rank == RankedSample::kNull) continue;
    bytes += bytes_of(sample.values.view(rank).size());
    ++values;
  }
  return values == 0 ? 0 : static_cast<int>(bytes / values);
}

std::optional<double> storage_correlation(const SampledColumn& sampled, const RankedSample& sample) {
  // For each value, this is where its next row comes when the sample is sorted by value.
  std::vector<double> next_place(sample.values.size() + 1);
  for (const uint32_t rank : sample.rows) {
    if (rank != RankedSample::kNull) ++next_place[rank + 1];
  }
  std::partial_sum(next_place.begin(), next_place.end(), next_place.begin());
  // Equal values keep the order of their rows, as an index has them. That leaves no ties for Spearman's formula.
  double squares = 0;
  double count = 0;
  for (const uint32_t row : sampled.storage_order) {
    if (sample.rows[row] != RankedSample::kNull) squares += std::pow(next_place[sample.rows[row]]++ - count++, 2);
  }
  if (count < 2) return std::nullopt;
  return 1 - (6 * squares / (count * ((count * count) - 1)));
}

}  // namespace histkeeper
