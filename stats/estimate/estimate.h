// Row and group estimates from stored histograms. Each figure comes with the steps that led to it.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "stats/estimate/predicate.h"
#include "stats/histogram.h"
#include "stats/table.h"

namespace histkeeper {

struct TableStatistics {
  TableInfo table;
  std::map<std::string, Histogram> histograms;
};

struct Step {
  std::string subject;
  double value = 0;
  std::string basis;
  bool fallback = false;  // a fixed guess, for want of statistics
};

struct Estimate {
  double value = 0;
  std::vector<Step> steps;
};

// The share of rows for which the predicate is true. Throws UsageError for an unknown column or an unfit constant.
Estimate estimate_selectivity(const TableStatistics& statistics, const Predicate& predicate);

// The rows that GROUP BY makes of `input_rows`.
Estimate estimate_groups(const TableStatistics& statistics, const std::vector<GroupTerm>& terms, double input_rows,
                         bool rollup);

// The ranker for a column's stored histogram, with no server at hand.
Ranker offline_ranker(const Histogram& histogram, const Column& column);

}  // namespace histkeeper
