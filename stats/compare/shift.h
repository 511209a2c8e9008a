// What a change of a statistic means to the optimizer, in words that quote no value.
#pragma once

#include <optional>

#include "stats/histogram.h"
#include "stats/table.h"

namespace histkeeper {

struct Shift {
  double factor = 1;  // by which an estimate may have changed
  std::string text;   // "NULLs went from 99.5% to 100%"
};

// What the optimizer has of a column.
struct ColumnStatistics {
  Histogram histogram;
  std::optional<double> correlation;  // of the values with the order of the rows, where the engine keeps that
};

// Nothing stands for no histogram. The text names what has changed most.
Shift shift_between(const std::optional<ColumnStatistics>& before, const std::optional<ColumnStatistics>& after,
                    const Column& column);

// For a count, such as "rows per key".
Shift shift_of_count(const std::string& subject, double before, double after);

}  // namespace histkeeper
