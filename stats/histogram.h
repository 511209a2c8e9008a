#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/json.h"
#include "stats/value.h"

namespace histkeeper {

constexpr int kMaxBuckets = 1024;

// Bounds are inclusive. `cumulative` is the share of all rows in this bucket and those before it.
struct Bucket {
  std::string lower;
  std::string upper;
  double cumulative = 0;
  double distinct = 1;

  bool is_single_value() const { return lower == upper && distinct == 1; }
  bool operator==(const Bucket&) const = default;
};

struct Histogram {
  bool singleton = true;
  DataType data_type = DataType::Int;
  int collation_id = kNumericCollation;
  int buckets_specified = kMaxBuckets;
  double null_share = 0;
  double sampling_rate = 1;
  std::string last_updated;
  std::vector<Bucket> buckets;

  double share_before(size_t bucket) const { return bucket == 0 ? 0 : buckets[bucket - 1].cumulative; }
  double frequency(size_t bucket) const { return buckets[bucket].cumulative - share_before(bucket); }
  double distinct_values() const;
  // Lower and upper bound of each bucket in turn.
  Strings bounds() const;
  const char* kind_name() const { return singleton ? "singleton" : "equi-height"; }
  bool operator==(const Histogram&) const = default;
};

// Scales cumulative masses, in any unit, so that the last one and the NULL share add up to 1.
void normalize(Histogram& histogram);
// Cuts text bounds to the length that the type keeps, and merges buckets that then overlap.
void cut_bounds(Histogram& histogram, const ValueType& type, const Ranker& ranker);
// Joins neighbours whose bounds no longer ascend, as after a change of time zone or a loss of digits.
void merge_overlaps(Histogram& histogram, const Ranker& ranker);
// Joins the lightest neighbours until at most `most` buckets remain.
void reduce_buckets(Histogram& histogram, size_t most);
// Widens buckets to meet their neighbours, so that no value that a sample missed falls between two.
// A bucket of one distinct value keeps its bounds.
void close_gaps(Histogram& histogram, const ValueType& type, const Ranker& ranker);

// Throws Error naming the first broken rule: shares, counts and, given a ranker, order.
void validate(const Histogram& histogram, const Ranker& ranker = {});

}  // namespace histkeeper
