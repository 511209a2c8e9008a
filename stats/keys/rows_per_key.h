// How many rows one value of an index's first columns finds, on average, and how far an optimizer's figure is from
// that.
#pragma once

#include "base/misestimate.h"

namespace histkeeper {

// NULL counts as a value, as InnoDB has it. A join never finds those rows, but IS NULL does, so any figure from
// `of_values` up to `estimate` is a true one.
struct RowsPerKey {
  double estimate = 1;
  // The truth lies between these, but for a chance of about 1%.
  double low = 1;
  double high = 1;
  double value_share = 1;  // of the rows: those with no NULL in the key

  static RowsPerKey exactly(double rows) { return {rows, rows, rows}; }
  // For a figure that is as good as a sample's count of the table's rows.
  static RowsPerKey about(double rows, double value_share = 1);

  double of_values() const;
  // The true figure that is nearest to `believed`.
  double nearest(double believed) const;
  // The factor by which `believed` misses the estimate, and by which it misses the bounds.
  double likely_error(double believed) const;
  double sure_error(double believed) const;

  bool operator==(const RowsPerKey&) const = default;
};

}  // namespace histkeeper
