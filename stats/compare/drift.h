// Tests a sample against a histogram: could the sample have come from the data that the histogram describes?
#pragma once

#include <optional>
#include <string>

#include "stats/construction/sample.h"
#include "stats/histogram.h"

namespace histkeeper {

// A smaller difference changes no plan: it is an eighth of a predicate that matches 2% of the rows.
constexpr double kLeastDriftShare = 0.0025;

struct DriftTest {
  // The chance of a finding on unchanged data, over all the comparisons made for this column.
  double false_alarm_rate = 0.01;
  // A share must differ by this factor to be worth a finding, however sure it is.
  double least_ratio = 1.2;
  // The histogram's sampling variance as a multiple of this sample's.
  double histogram_noise = 0.25;
  // A value that a list of values lacks is a finding from this share on.
  double least_new_share = kLeastDriftShare;
  // Between its listed values, the histogram says nothing about a smaller share of the rows.
  double resolution = 0;
};

struct Drift {
  double share = 0;      // of the rows, that the histogram misplaces
  bool at_edge = false;  // explained by rows added or removed at an end of the key
  std::string reason;    // "2.9% of rows lie above the histogram"
};

// Returns the clearest finding, if any.
std::optional<Drift> find_drift(const Histogram& histogram, const SampleLayout& layout, const SortedColumn& column,
                                const DriftTest& test);

// The part of a table's false-alarm budget that one column may spend in its `check`th check (from 1) since the last
// refresh. The parts of all columns and all checks add up to 1%.
double false_alarm_allowance(size_t columns, int64_t check);

}  // namespace histkeeper
