#pragma once

#include "stats/histogram.h"
#include "stats/table.h"

namespace histkeeper {

// Answers what share of a table's rows lies at or below given values, going by a histogram.
// The histogram must outlive it.
class Distribution {
 public:
  // `ranks` are those of `histogram.bounds()`, on the scale of the ranks asked about later.
  Distribution(const Histogram& histogram, ValueType type, Ranks ranks, bool interpolates_text = true);

  double equal_to(const std::string& value, uint32_t rank) const;
  double below(const std::string& value, uint32_t rank) const;
  double up_to(const std::string& value, uint32_t rank) const { return below(value, rank) + equal_to(value, rank); }
  double not_null() const { return histogram_.share_before(histogram_.buckets.size()); }

 private:
  // The first bucket that ends at or above the rank.
  size_t bucket_from(uint32_t rank) const;
  bool covers(size_t bucket, uint32_t rank) const;

  const Histogram& histogram_;
  ValueType type_;
  Ranks ranks_;
  bool interpolates_text_;
};

// Orders values for a column when no server is at hand. For text it takes the first of several common collations
// under which the histogram's own bounds ascend, which is exact for most data and approximate for the rest.
Ranker offline_ranker(const Histogram& histogram, const Column& column);

}  // namespace histkeeper
