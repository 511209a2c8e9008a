#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <span>

#include "tools/estimate/estimate.h"
#include "tools/estimate/groups.h"

namespace histkeeper {
namespace {

// Columns of one table are rarely independent, so all but the largest factor are damped.
constexpr double kDamping = 0.67;
constexpr double kCombinedCapExponent = 0.9;
// Between these numbers of groups, ROLLUP blends from the geometric series to the sum over prefixes.
constexpr double kSeriesUpTo = 50;
constexpr double kPrefixesFrom = 55;
constexpr size_t kMaxGroupTerms = 64;

bool is_counted(const TableStatistics& statistics, const std::string& column) {
  const auto found = statistics.histograms.find(column);
  return found != statistics.histograms.end() && found->second.sampling_rate == 1;
}

// Takes the longest index prefix that lies within `columns` out of them. An index's cardinality comes from a few pages,
// so one column whose histogram was built from every row is left to that.
std::optional<Step> take_index_prefix(const TableStatistics& statistics, Strings& columns) {
  const Index* best = nullptr;
  size_t best_length = 0;
  for (const Index& index : statistics.table.indexes) {
    for (size_t length = 1;
         !index.hash && length <= index.columns.size() && contains(columns, index.columns[length - 1]); ++length) {
      if (length <= best_length || length > index.cardinalities.size() || index.cardinalities[length - 1] <= 0)
        continue;
      if (length == 1 && is_counted(statistics, index.columns[0])) continue;
      best = &index;
      best_length = length;
    }
  }
  if (best == nullptr) return std::nullopt;
  const Strings prefix(best->columns.begin(), best->columns.begin() + static_cast<ptrdiff_t>(best_length));
  std::erase_if(columns, [&](const std::string& column) { return contains(prefix, column); });
  return Step{join(prefix, ", "), best->cardinalities[best_length - 1], "cardinality of index " + best->name};
}

Step column_cardinality(const TableStatistics& statistics, const std::string& column) {
  const auto found = statistics.histograms.find(column);
  if (found == statistics.histograms.end()) {
    return {column, std::sqrt(statistics.table.rows), "no index or histogram: the square root of the table's rows",
            true};
  }
  const bool nulls = found->second.null_share > 0;
  return {column, found->second.distinct_values() + (nulls ? 1 : 0),
          nulls ? "the histogram's distinct values, and NULL" : "the histogram's distinct values"};
}

Estimate plain_groups(const TableStatistics& statistics, std::span<const GroupTerm> terms, double input_rows) {
  Strings columns;
  double expressions = 0;
  for (const GroupTerm& term : terms) {
    if (term.is_expression) {
      ++expressions;
    } else if (const std::string& name = statistics.table.column(term.text).name; !contains(columns, name)) {
      columns.push_back(name);
    }
  }
  Estimate estimate;
  std::vector<Step>& steps = estimate.steps;
  while (auto step = take_index_prefix(statistics, columns)) steps.push_back(std::move(*step));
  for (const std::string& column : columns) steps.push_back(column_cardinality(statistics, column));

  double product = 1;
  double largest = 1;
  for (const Step& step : steps) {
    product *= std::max(step.value, 1.0);
    largest = std::max(largest, step.value);
  }
  const bool combined = steps.size() + (expressions > 0 ? 1 : 0) > 1;
  estimate.value = largest * std::pow(product / largest, kDamping);
  if (steps.size() > 1) steps.push_back({"together", estimate.value, "damped product: m * (p/m)^0.67"});
  if (expressions > 0) {
    estimate.value *= std::pow(input_rows, expressions / (expressions + 1));
    steps.push_back({fmt::format("with {} expression(s)", expressions), estimate.value, "times n^(r/(r+1))", true});
  }
  const double cap = std::min(input_rows, combined ? std::pow(input_rows, kCombinedCapExponent) : input_rows);
  if (estimate.value > cap) {
    estimate.value = cap;
    steps.push_back({"capped", cap, combined ? "n^0.9, as several estimates were combined" : "the input rows"});
  }
  return estimate;
}

}  // namespace

Estimate estimate_groups(const TableStatistics& statistics, const std::vector<GroupTerm>& terms, double input_rows,
                         bool rollup) {
  if (terms.size() > kMaxGroupTerms) throw UsageError(fmt::format("GROUP BY takes at most {} terms", kMaxGroupTerms));
  Estimate estimate = plain_groups(statistics, terms, input_rows);
  if (!rollup) return estimate;

  const double groups = estimate.value;
  const double ratio = std::pow(groups, 1 / static_cast<double>(terms.size()));
  double series = 1;
  double prefixes = 1;
  for (size_t length = 1; length < terms.size(); ++length) {
    series += std::pow(ratio, length);
    prefixes += plain_groups(statistics, std::span(terms).first(length), input_rows).value;
  }
  const double blend = std::clamp((groups - kSeriesUpTo) / (kPrefixesFrom - kSeriesUpTo), 0.0, 1.0);
  const double added = series + (blend * (prefixes - series));
  const char* basis = "a blend of the geometric series and the groups of each prefix";
  if (blend == 0) basis = "geometric series 1 + q + ... + q^(t-1), q = k^(1/t)";
  if (blend == 1) basis = "1 + the groups of each shorter prefix";
  estimate.steps.push_back({"ROLLUP rows", added, basis});
  estimate.value += added;
  return estimate;
}

}  // namespace histkeeper
