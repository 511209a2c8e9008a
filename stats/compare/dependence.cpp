#include "stats/compare/dependence.h"

#include <algorithm>
#include <unordered_map>

#include "stats/construction/sample.h"

namespace histkeeper {
namespace {

// A smaller factor seldom changes a plan.
constexpr double kDependentFactor = 2;
// By chance, independent columns do not have so many more agreeing pairs of rows.
constexpr double kFewestAgreements = 200;
// Of the pairs of rows that agree in one column, so many agree in the other.
constexpr double kFunctionalShare = 0.9;

using Counts = std::unordered_map<uint64_t, double>;

double agreeing_pairs(const Counts& counts) {
  double pairs = 0;
  for (const auto& [value, count] : counts) pairs += count * (count - 1) / 2;
  return pairs;
}

}  // namespace

std::optional<Dependence> find_dependence(const Ranks& first, const Ranks& second) {
  const auto pair_at = [&](size_t row) { return (uint64_t{first[row]} << 32U) | second[row]; };
  const auto has_values = [&](size_t row) {
    return first[row] != RankedSample::kNull && second[row] != RankedSample::kNull;
  };
  Counts firsts;
  Counts seconds;
  Counts both;
  double rows = 0;
  for (size_t row = 0; row < first.size(); ++row) {
    if (!has_values(row)) continue;
    ++firsts[first[row]];
    ++seconds[second[row]];
    ++both[pair_at(row)];
    ++rows;
  }
  const double observed = agreeing_pairs(both);
  if (observed < kFewestAgreements) return std::nullopt;
  const double expected = agreeing_pairs(firsts) * agreeing_pairs(seconds) / (rows * (rows - 1) / 2);
  if (observed < kDependentFactor * expected || observed - expected < kFewestAgreements) return std::nullopt;
  const bool functional = observed >= kFunctionalShare * std::min(agreeing_pairs(firsts), agreeing_pairs(seconds));
  std::optional<Dependence> clearest;
  for (size_t row = 0; row < first.size(); ++row) {
    const double count = has_values(row) ? both.at(pair_at(row)) : 0;
    if (count > (clearest ? clearest->rows : 0) &&
        count >= kDependentFactor * firsts.at(first[row]) * seconds.at(second[row]) / rows)
      clearest = {row, count, both.size(), functional};
  }
  return clearest;
}

}  // namespace histkeeper
