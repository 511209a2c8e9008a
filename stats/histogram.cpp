#include "stats/histogram.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace histkeeper {
namespace {

// MySQL compares the sum of the shares as a float.
constexpr double kShareTolerance = 1e-6;

void absorb(Bucket& into, const Bucket& next) {
  into.upper = next.upper;
  into.cumulative = next.cumulative;
  into.distinct += next.distinct;
}

void validate_order(const Histogram& histogram, const Ranks& ranks) {
  for (size_t i = 0; i < histogram.buckets.size(); ++i) {
    if (ranks[2 * i] > ranks[(2 * i) + 1]) throw Error(fmt::format("bucket {} ends before it starts", i + 1));
    if (i > 0 && ranks[(2 * i) - 1] >= ranks[2 * i]) {
      throw Error(fmt::format("bucket {} does not lie above bucket {}", i + 1, i));
    }
  }
}

}  // namespace

double Histogram::distinct_values() const {
  double total = 0;
  for (const Bucket& bucket : buckets) total += bucket.distinct;
  return total;
}

Strings Histogram::bounds() const {
  Strings all;
  for (const Bucket& bucket : buckets) all.insert(all.end(), {bucket.lower, bucket.upper});
  return all;
}

void normalize(Histogram& histogram) {
  if (histogram.buckets.empty()) return;
  const double total = histogram.buckets.back().cumulative;
  for (Bucket& bucket : histogram.buckets) bucket.cumulative = bucket.cumulative / total * (1 - histogram.null_share);
}

void merge_overlaps(Histogram& histogram, const Ranker& ranker) {
  const Ranks ranks = ranker(histogram.bounds());
  std::vector<Bucket> merged;
  uint32_t top = 0;
  for (size_t i = 0; i < histogram.buckets.size(); ++i) {
    Bucket bucket = histogram.buckets[i];
    const uint32_t low = ranks[2 * i];
    const uint32_t high = std::max(low, ranks[(2 * i) + 1]);
    if (high == low) bucket.upper = bucket.lower;
    if (merged.empty() || low > top) {
      merged.push_back(bucket);
    } else {
      if (high <= top) bucket.upper = merged.back().upper;
      absorb(merged.back(), bucket);
      if (histogram.singleton) merged.back().distinct = 1;
    }
    top = std::max(top, high);
  }
  histogram.buckets = std::move(merged);
}

void cut_bounds(Histogram& histogram, const ValueType& type, const Ranker& ranker) {
  if (histogram.buckets.empty()) return;
  for (Bucket& bucket : histogram.buckets) {
    bucket.lower = first_characters(bucket.lower, type.max_length);
    bucket.upper = first_characters(bucket.upper, type.max_length);
  }
  const size_t before = histogram.buckets.size();
  const bool singleton = std::exchange(histogram.singleton, false);
  merge_overlaps(histogram, ranker);
  histogram.singleton = singleton && histogram.buckets.size() == before;
}

void reduce_buckets(Histogram& histogram, size_t most) {
  auto& buckets = histogram.buckets;
  while (buckets.size() > most) {
    const auto pair_share = [&](size_t i) { return buckets[i + 1].cumulative - histogram.share_before(i); };
    size_t lightest = 0;
    for (size_t i = 1; i + 1 < buckets.size(); ++i) {
      if (pair_share(i) < pair_share(lightest)) lightest = i;
    }
    absorb(buckets[lightest], buckets[lightest + 1]);
    buckets.erase(buckets.begin() + static_cast<ptrdiff_t>(lightest) + 1);
    histogram.singleton = false;
  }
}

void close_gaps(Histogram& histogram, const ValueType& type, const Ranker& ranker) {
  std::vector<std::string*> targets;
  Strings triples;  // below, proposed bound, above
  for (size_t i = 1; i < histogram.buckets.size(); ++i) {
    Bucket& before = histogram.buckets[i - 1];
    Bucket& after = histogram.buckets[i];
    const bool widen_after = !after.is_single_value();
    if (!widen_after && before.is_single_value()) continue;
    const auto bound = widen_after ? neighbour(type, before.upper, 1) : neighbour(type, after.lower, -1);
    if (!bound) continue;
    targets.push_back(widen_after ? &after.lower : &before.upper);
    triples.insert(triples.end(), {before.upper, *bound, after.lower});
  }
  if (targets.empty()) return;
  const Ranks ranks = ranker(triples);
  for (size_t i = 0; i < targets.size(); ++i) {
    const size_t middle = (3 * i) + 1;
    if (ranks[middle - 1] < ranks[middle] && ranks[middle] < ranks[middle + 1]) *targets[i] = triples[middle];
  }
}

void validate(const Histogram& histogram, const Ranker& ranker) {
  const auto is_share = [](double share) { return share >= 0 && share <= 1 + kShareTolerance; };
  if (histogram.buckets_specified < 1 || histogram.buckets_specified > kMaxBuckets) {
    throw Error(fmt::format("the number of buckets specified must be from 1 to {}", kMaxBuckets));
  }
  if (histogram.buckets.size() > static_cast<size_t>(histogram.buckets_specified)) {
    throw Error(fmt::format("{} buckets are more than the {} specified", histogram.buckets.size(),
                            histogram.buckets_specified));
  }
  if (!is_share(histogram.null_share) || !is_share(histogram.sampling_rate)) {
    throw Error("the NULL share and the sampling rate must be from 0 to 1");
  }
  for (size_t i = 0; i < histogram.buckets.size(); ++i) {
    const Bucket& bucket = histogram.buckets[i];
    if (!is_share(bucket.cumulative) || histogram.frequency(i) <= 0) {
      throw Error(fmt::format("the cumulative frequency of bucket {} does not ascend within 0 to 1", i + 1));
    }
    if (!(bucket.distinct >= 1 && bucket.distinct < 1e19) || (histogram.singleton && !bucket.is_single_value())) {
      throw Error(fmt::format("bucket {} has an impossible number of distinct values", i + 1));
    }
  }
  const double total = histogram.share_before(histogram.buckets.size()) + histogram.null_share;
  const bool empty_table = histogram.buckets.empty() && total == 0;
  if (!empty_table && std::abs(total - 1) > kShareTolerance) {
    throw Error(fmt::format("the frequencies and the NULL share add up to {}, not 1", total));
  }
  if (ranker) validate_order(histogram, ranker(histogram.bounds()));
}

}  // namespace histkeeper
