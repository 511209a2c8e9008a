#include "stats/keys/rows_per_key.h"

#include <algorithm>

namespace histkeeper {

RowsPerKey RowsPerKey::about(double rows, double value_share) {
  constexpr double kRowCountError = 1.1;
  return {rows, std::max(1.0, rows / kRowCountError), rows * kRowCountError, value_share};
}

double RowsPerKey::of_values() const { return std::min(estimate, std::max(1.0, estimate * value_share)); }

double RowsPerKey::nearest(double believed) const { return std::clamp(believed, of_values(), estimate); }

double RowsPerKey::likely_error(double believed) const { return factor_between(believed, nearest(believed)); }

double RowsPerKey::sure_error(double believed) const {
  return factor_between(believed, std::clamp(believed, low * value_share, high));
}

}  // namespace histkeeper
