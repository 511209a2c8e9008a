// Row and group estimates from stored histograms. Each figure comes with the steps that led to it.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "stats/histogram.h"
#include "stats/table.h"
#include "tools/estimate/predicate.h"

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

}  // namespace histkeeper
