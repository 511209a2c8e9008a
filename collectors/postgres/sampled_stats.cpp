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
  std::ranges::stable_sort(by_share, std::greater(), [&](size_t rank) { return shares[rank]; });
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
    if (!common || stats.common_values.size() == most) return;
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

size_t stored_bytes(const Column& column, const std::string& value) {
  static const std::map<std::string, size_t> kFixed = {{"boolean", 1}, {"smallint", 2}, {"integer", 4}, {"oid", 4},
                                                       {"real", 4},    {"date", 4},     {"uuid", 16}};
  if (kFixed.contains(column.base_type)) return kFixed.at(column.base_type);
  if (column.type.data_type == DataType::Enum) return 4;
  // Two bytes hold four digits, after a header of three.
  if (column.type.data_type == DataType::Decimal) return 3 + (2 * ((value.size() + 3) / 4));
  if (column.type.data_type != DataType::String) return 8;
  const size_t open = column.sql_type.find('(');
  const size_t padded =
      column.base_type == "bpchar" && open != std::string::npos ? std::stoul(column.sql_type.substr(open + 1)) : 0;
  return 1 + std::max(value.size(), padded);
}

}  // namespace

PgStats sampled_pg_stats(const SampledColumn& sampled, const Histogram& histogram) {
  if (histogram.singleton) return to_pg_stats(histogram, sampled.column.type);
  const RankedSample sample(sampled.cells, {}, sampled.ranker);
  std::vector<double> shares = SampledShares(sampled.layout, sample).by_rank;
  const auto buckets = static_cast<size_t>(histogram.buckets_specified);
  PgStats stats{.null_share = histogram.null_share, .distinct = histogram.distinct_values()};
  take_common_values(sample, sampled, buckets, shares, stats);
  stats.bounds = equal_depth_bounds(sample, shares, std::min(buckets, sample.rows.size() - 1));
  return stats;
}

int average_width(const SampledColumn& sampled) {
  size_t bytes = 0;
  size_t values = 0;
  for (const Cell& cell : sampled.cells) {
    bytes += cell ? stored_bytes(sampled.column, *cell) : 0;
    values += cell ? 1 : 0;
  }
  return values == 0 ? 0 : static_cast<int>(bytes / values);
}

std::optional<double> storage_correlation(const SampledColumn& sampled) {
  const RankedSample sample(sampled.cells, {}, sampled.ranker);
  std::vector<std::pair<int64_t, uint32_t>> rows;
  for (size_t row = 0; row < sampled.places.size(); ++row) {
    if (sampled.cells[row])
      rows.emplace_back(parse_number<int64_t>(sampled.places[row].value_or("")).value_or(0), sample.rows[row]);
  }
  if (rows.size() < 2) return std::nullopt;
  std::ranges::sort(rows);
  // Equal values keep the order of their rows, as an index has them. That leaves no ties for Spearman's formula.
  std::vector<size_t> by_value(rows.size());
  std::iota(by_value.begin(), by_value.end(), 0);
  std::ranges::stable_sort(by_value, std::less(), [&](size_t row) { return rows[row].second; });
  double squares = 0;
  for (size_t i = 0; i < by_value.size(); ++i)
    squares += std::pow(static_cast<double>(by_value[i]) - static_cast<double>(i), 2);
  const auto count = static_cast<double>(rows.size());
  return 1 - (6 * squares / (count * ((count * count) - 1)));
}

}  // namespace histkeeper
