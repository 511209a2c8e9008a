// WHERE and GROUP BY.
#include "target.h"
#include "tools/estimate/estimate.h"
#include "tools/estimate/groups.h"
#include "tools/estimate/selectivity.h"

void histkeeper::consume(const std::string& input) {
  const TableStatistics statistics{
      {.rows = 1000,
       .columns =
           {{"a", {DataType::Int}}, {"d", {DataType::Date}}, {"s", {.max_length = 42}}, {"x", {DataType::Time}}}},
      {{"a", {.singleton = false, .null_share = 0.5, .buckets = {{"1", "9", 0.5, 9}}}},
       {"d", {.singleton = false, .data_type = DataType::Date, .buckets = {{"2024-01-01", "2024-12-31", 1, 366}}}},
       {"s", {.singleton = false, .data_type = DataType::String, .buckets = {{"a", "z", 1, 5}}}}}};
  if (input.starts_with(',')) {
    estimate_groups(statistics, parse_group_terms(input.substr(1)), 1000, true);
    return;
  }
  const double share = estimate_selectivity(statistics, parse_predicate(input)).value;
  if (!(share >= -1e-9) || share > 1 + 1e-9) std::abort();
}
