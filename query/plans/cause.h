// Why an optimizer's estimate goes wrong. The names are part of the JSON of `diagnose` and `advise`.
#pragma once

#include "base/names.h"

namespace histkeeper {

enum class SlowCause : uint8_t {
  MissingHistogram,
  StaleHistogram,
  CoarseHistogram,
  MisleadingHistogram,
  RowsPerKey,
  RowCount,
  DistinctCount,
  DependentColumns,
  Expression,
  SkewedJoinKey,
  OrderedLimit,
  GenericPlan,
  Parameter,
};
constexpr auto names(SlowCause /*any*/) {
  return EnumNames<SlowCause, 13>{{"missing_histogram", "stale_histogram", "coarse_histogram", "misleading_histogram",
                                   "rows_per_key", "row_count", "distinct_count", "dependent_columns", "expression",
                                   "skewed_join_key", "limit_with_order_by", "generic_plan", "parameter"}};
}

// Names the cause in a DBA's words.
inline std::string cause_text(SlowCause cause) {
  constexpr EnumNames<SlowCause, 13> kTexts{
      {"a missing histogram", "a stale histogram", "a histogram that is too coarse",
       "a histogram that misleads the optimizer", "an index's rows per key", "a wrong row count",
       "a wrong distinct count", "columns that depend on each other", "an expression or JSON key without statistics",
       "a skewed or mostly NULL join key", "LIMIT with ORDER BY", "a generic plan",
       "a parameter for which MySQL consults no histogram"}};
  return kTexts(cause);
}

}  // namespace histkeeper
