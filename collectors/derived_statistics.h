#pragma once

#include "base/interface.h"
#include "stats/table.h"

namespace histkeeper {

// The estimate that a sample shows to be furthest off, of those that rest on one statistic.
struct DerivedError {
  std::string subject;  // "the expression index i"
  double estimated_rows = 0;
  double sampled_rows = 0;  // of the table, going by the sample
  double sure_error = 1;    // the factor by which it is off, beyond the sample's noise

  std::string text() const {
    return subject + " gives " + format_count(estimated_rows) + " rows for a condition that about " +
           format_count(sampled_rows) + " meet";
  }
};

struct DerivedTest {
  std::vector<DerivedError> errors;  // the worst first
  Strings untested;                  // the statistics that no sample can judge
  Strings untested_columns;          // on which those are built

  double sure_error() const { return errors.empty() ? 1 : errors.front().sure_error; }
};

// Judges the statistics of expressions and of several columns, which the planner prefers to those of the columns.
class DerivedStatistics : public Interface {
 public:
  virtual DerivedTest test(const TableInfo& table, uint64_t seed) = 0;
};

}  // namespace histkeeper
