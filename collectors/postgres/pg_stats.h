// A row of pg_stats, to and from histkeeper's histogram.
#pragma once

#include "stats/histogram.h"
#include "stats/table.h"

namespace histkeeper {

// Values are canonical.
struct PgStats {
  double null_share = 0;
  double distinct = 0;  // a count, where pg_stats may have a negative share of the rows
  Strings common_values;
  std::vector<double> common_shares;
  Strings bounds;  // of equally full ranges that hold the other values
};

// Each common value gets a bucket, and the ranges are cut around them.
Histogram from_pg_stats(const PgStats& stats, const ValueType& type, const Ranker& ranker);
PgStats to_pg_stats(const Histogram& histogram, const ValueType& type);

}  // namespace histkeeper
