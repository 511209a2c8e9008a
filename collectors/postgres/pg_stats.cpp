#include "collectors/postgres/pg_stats.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

namespace histkeeper {
namespace {

struct StatsPoint {
  std::string value;
  double common_share = 0;
  double ranges_ended = 0;  // a bound can repeat
  bool is_bound = false;
};

class RangeCutter {
 public:
  RangeCutter(const PgStats& stats, const ValueType& type, Histogram& histogram) : type_(type), histogram_(histogram) {
    const double common = std::accumulate(stats.common_shares.begin(), stats.common_shares.end(), 0.0);
    rest_ = std::max(1 - stats.null_share - common, 1e-9);
    range_share_ = rest_ / static_cast<double>(std::max<size_t>(stats.bounds.size(), 2) - 1);
    other_values_ = std::max(1.0, stats.distinct - static_cast<double>(stats.common_values.size()));
  }

  void add_common(const StatsPoint& point) { add(point.value, point.value, point.common_share, 1); }

  // `points` runs from one bound to the next, with the common values in between.
  void add_range(const std::vector<const StatsPoint*>& points, bool first) {
    const auto place = [&](size_t i) { return position(type_, points[i]->value).value_or(0); };
    const long double width = place(points.size() - 1) - place(0);
    const bool divisible = width > 0 && is_finite_position(width * 2);
    double left = range_share_ * points.back()->ranges_ended;
    const double whole = left;
    for (size_t i = 1; i < points.size(); ++i) {
      const std::string& before = points[i - 1]->value;
      const bool last = i + 1 == points.size();
      const auto low = first && i == 1 ? before : neighbour(type_, before, 1);
      const auto high = last ? points[i]->value : neighbour(type_, points[i]->value, -1);
      if (last) {
        add(low.value_or(*high), *high, left, -1);
      } else if (divisible && low && high && position(type_, *low) <= position(type_, *high)) {
        const double share = whole * static_cast<double>((place(i) - place(i - 1)) / width) * 0.999;
        add(*low, *high, share, -1);
        left -= share;
      } else if (first && i == 1) {
        add(before, before, left / 100, -1);
        left -= left / 100;
      }
      if (!last) add_common(*points[i]);
    }
  }

 private:
  // A negative `distinct` asks for this share's part of the values that are not common.
  void add(const std::string& low, const std::string& high, double share, double distinct) {
    const bool is_range = distinct < 0;
    if (is_range) distinct = std::max(1.0, std::round(other_values_ * share / rest_));
    if (const long double step = step_size(type_); step > 0 && type_.data_type != DataType::Decimal) {
      const long double room = ((position(type_, high).value_or(0) - position(type_, low).value_or(0)) / step) + 1;
      distinct = static_cast<double>(std::clamp<long double>(std::floor(room), 1, distinct));
    }
    // With one distinct value, a range would pass for a common value, whose share is known far better.
    if (is_range && low == high) distinct = std::max(distinct, 2.0);
    histogram_.buckets.push_back(
        {low, high, histogram_.share_before(histogram_.buckets.size()) + std::max(share, 1e-12), distinct});
  }

  const ValueType& type_;
  Histogram& histogram_;
  double rest_ = 0;
  double range_share_ = 0;
  double other_values_ = 0;
};

// A guessed lower bound may fall outside its bucket under the column's collation.
void confirm_lower_bounds(Histogram& histogram, const Ranker& ranker) {
  const Ranks ranks = ranker(histogram.bounds());
  for (size_t i = 1; i < histogram.buckets.size(); ++i) {
    if (ranks[2 * i] <= ranks[(2 * i) - 1] || ranks[2 * i] > ranks[(2 * i) + 1])
      histogram.buckets[i].lower = histogram.buckets[i].upper;
  }
}

}  // namespace

Histogram from_pg_stats(const PgStats& stats, const ValueType& type, const Ranker& ranker) {
  Histogram histogram{.singleton = stats.bounds.empty(),
                      .data_type = type.data_type,
                      .collation_id = type.collation_id,
                      .null_share = stats.null_share};
  Strings values = stats.bounds;
  values.insert(values.end(), stats.common_values.begin(), stats.common_values.end());
  const Ranks ranks = ranker(values);
  std::map<uint32_t, StatsPoint> points;
  for (size_t i = 0; i < values.size(); ++i) {
    StatsPoint& point = points[ranks[i]];
    point.value = values[i];
    if (i < stats.bounds.size()) {
      point.is_bound = true;
      point.ranges_ended += i > 0 ? 1 : 0;
    } else {
      point.common_share += stats.common_shares.at(i - stats.bounds.size());
    }
  }

  RangeCutter cutter(stats, type, histogram);
  std::vector<const StatsPoint*> range;
  bool first = true;
  for (const auto& [rank, point] : points) {
    if (range.empty() && !point.is_bound) {
      cutter.add_common(point);
      continue;
    }
    range.push_back(&point);
    if (!point.is_bound || range.size() == 1) continue;
    cutter.add_range(range, std::exchange(first, false));
    range = {&point};
  }
  for (size_t i = 1; i < range.size(); ++i) cutter.add_common(*range[i]);

  if (!histogram.singleton) confirm_lower_bounds(histogram, ranker);
  if (histogram.buckets.empty()) histogram.null_share = stats.null_share >= 1 ? 1 : 0;
  reduce_buckets(histogram, kMaxBuckets);
  histogram.buckets_specified = std::max(1, static_cast<int>(histogram.buckets.size()));
  normalize(histogram);
  return histogram;
}

PgStats to_pg_stats(const Histogram& histogram, const ValueType& type) {
  constexpr int kRanges = 100;  // as at the default statistics target
  PgStats stats{.null_share = histogram.null_share, .distinct = histogram.distinct_values()};
  std::vector<size_t> by_frequency(histogram.buckets.size());
  std::iota(by_frequency.begin(), by_frequency.end(), 0);
  std::stable_sort(by_frequency.begin(), by_frequency.end(),
                   [&](size_t a, size_t b) { return histogram.frequency(a) > histogram.frequency(b); });
  double rest = 0;
  for (const size_t i : by_frequency) {
    if (!histogram.buckets[i].is_single_value()) {
      rest += histogram.frequency(i);
      continue;
    }
    stats.common_values.push_back(histogram.buckets[i].lower);
    stats.common_shares.push_back(histogram.frequency(i));
  }
  double covered = 0;
  for (size_t i = 0; i < histogram.buckets.size(); ++i) {
    const Bucket& bucket = histogram.buckets[i];
    if (bucket.is_single_value()) continue;
    const auto low = position(type, bucket.lower);
    const long double width = position(type, bucket.upper).value_or(0) - low.value_or(0);
    for (double next = 0; (next = rest * static_cast<double>(stats.bounds.size()) / kRanges) <=
                          covered + histogram.frequency(i) + 1e-12;) {
      const double fraction = std::min(1.0, (next - covered) / histogram.frequency(i));
      const bool interpolate = low && fraction > 0 && fraction < 1 && is_finite_position(width * 2);
      const std::string& nearest = fraction < 0.5 ? bucket.lower : bucket.upper;
      stats.bounds.push_back(interpolate ? value_at(type, *low + (width * fraction)) : nearest);
    }
    covered += histogram.frequency(i);
  }
  return stats;
}

}  // namespace histkeeper
