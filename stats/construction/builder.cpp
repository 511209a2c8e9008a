#include "stats/construction/builder.h"

#include <algorithm>

#include "stats/construction/bucketing.h"
#include "stats/construction/distinct.h"

namespace histkeeper {
namespace {

// A value expected in this many sampled rows and seen in none is gone: a miss has odds below 1 in 1,000.
constexpr double kSureSightings = 7;
// Rows whose value only one block holds estimate the rows whose value none does (Good-Turing). Above this share, a
// list of single values would leave holes that matter.
constexpr double kToleratedUnseenShare = 0.01;

struct KnownValues {
  Strings values;
  std::vector<double> weights;
};

KnownValues known_values(const SampleLayout& layout, const BuildOptions& options) {
  KnownValues known;
  if (layout.is_whole_table()) return known;
  known.values = options.extremes;
  known.weights.assign(known.values.size(), 1);
  const Histogram* previous = options.previous;
  if (previous == nullptr || !previous->singleton) return known;
  const auto sampled = static_cast<double>(layout.sampled_rows());
  for (size_t i = 0; i < previous->buckets.size(); ++i) {
    // Halved at each miss, until less than a row is left.
    const double weight = std::min(previous->frequency(i), 1 / sampled) * layout.table_rows / 2;
    if (previous->frequency(i) * sampled >= kSureSightings || weight < 0.5) continue;
    known.values.push_back(previous->buckets[i].lower);
    known.weights.push_back(weight);
  }
  return known;
}

bool lists_every_value(const Tally& tally, size_t buckets) {
  if (tally.values.size() > buckets) return false;
  if (tally.exact) return true;
  double seen_once = 0;
  for (const TalliedValue& value : tally.values) seen_once += value.blocks == 1 ? value.weight : 0;
  if (seen_once <= kToleratedUnseenShare * tally.total_weight) return true;
  const auto seen = static_cast<double>(tally.values.size());
  return estimate_distinct(tally, {{0, tally.values.size()}}).front() <= seen;
}

void fill_buckets(Histogram& histogram, const Tally& tally, const std::vector<Segment>& segments, const ValueType& type,
                  const Ranker& ranker) {
  const std::vector<double> distinct = estimate_distinct(tally, segments);
  double cumulative = 0;
  for (size_t i = 0; i < segments.size(); ++i) {
    const auto [first, end, heavy] = segments[i];
    for (size_t v = first; v < end; ++v) cumulative += tally.values[v].mass;
    histogram.buckets.push_back(
        {std::string(tally.values[first].text), std::string(tally.values[end - 1].text), cumulative, distinct[i]});
  }
  if (histogram.distinct_values() > static_cast<double>(tally.values.size())) close_gaps(histogram, type, ranker);
  normalize(histogram);
}

}  // namespace

Histogram build_histogram(const SampleLayout& layout, const SortedColumn& column, const BuildOptions& options) {
  const KnownValues known = known_values(layout, options);
  const ValueType& type = column.type();
  const Ranker ranker = column.ranker();
  const RankedSample sample = column.ranked(known.values);
  const Tally tally = tally_sample(layout, sample, type, known.weights);
  const auto buckets = static_cast<size_t>(options.buckets);
  Histogram histogram{.singleton = tally.values.empty() || lists_every_value(tally, buckets),
                      .data_type = type.data_type,
                      .collation_id = type.collation_id,
                      .buckets_specified = options.buckets,
                      .null_share = tally.total_weight > 0 ? tally.null_weight / tally.total_weight : 0,
                      .sampling_rate = tally.exact ? 1 : static_cast<double>(column.rows()) / layout.table_rows,
                      .last_updated = options.timestamp};
  if (histogram.singleton) {
    double cumulative = 0;
    for (const TalliedValue& value : tally.values)
      histogram.buckets.push_back({std::string(value.text), std::string(value.text), cumulative += value.weight});
    normalize(histogram);
  } else {
    fill_buckets(histogram, tally, choose_segments(tally, buckets), type, ranker);
  }
  validate(histogram, ranker);
  return histogram;
}

}  // namespace histkeeper
