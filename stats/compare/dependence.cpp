#include "stats/compare/dependence.h"

#include <algorithm>
#include <unordered_map>

#include "base/misestimate.h"

namespace histkeeper {
namespace {

// By chance, independent columns do not have so many more agreeing pairs of rows.
constexpr double kFewestAgreements = 200;
// So many of the rows have a value that goes with just one of the other column's.
constexpr double kFunctionalShare = 0.9;

struct Value {
  double rows = 0;
  size_t first_row = 0;
};
using Counts = std::unordered_map<uint64_t, Value>;

double agreeing_pairs(const Counts& counts) {
  double pairs = 0;
  for (const auto& [key, value] : counts) pairs += value.rows * (value.rows - 1) / 2;
  return pairs;
}

class PairCounts {
 public:
  PairCounts(const Ranks& first, const Ranks& second) : first_(first), second_(second) {
    const auto add = [](Counts& counts, uint64_t key, size_t row) {
      ++counts.try_emplace(key, Value{0, row}).first->second.rows;
    };
    for (size_t row = 0; row < first.size(); ++row) {
      if (first[row] == RankedSample::kNull || second[row] == RankedSample::kNull) continue;
      add(firsts_, first[row], row);
      add(seconds_, second[row], row);
      add(both_, (uint64_t{first[row]} << 32U) | second[row], row);
      ++rows_;
    }
  }

  bool is_dependent_throughout() const {
    const double observed = agreeing_pairs(both_);
    const double expected = agreeing_pairs(firsts_) * agreeing_pairs(seconds_) / (rows_ * (rows_ - 1) / 2);
    return observed >= kWorthMending * expected && observed - expected >= kFewestAgreements;
  }

  bool is_functional() const {
    double by_first = 0;
    double by_second = 0;
    for (const auto& [key, pair] : both_) {
      by_first += pair.rows == firsts_.at(first_[pair.first_row]).rows ? pair.rows : 0;
      by_second += pair.rows == seconds_.at(second_[pair.first_row]).rows ? pair.rows : 0;
    }
    return std::max(by_first, by_second) >= kFunctionalShare * rows_;
  }

  // How many times more rows have the pair than if the columns were independent.
  double excess(const Value& pair) const {
    return pair.rows * rows_ / (firsts_.at(first_[pair.first_row]).rows * seconds_.at(second_[pair.first_row]).rows);
  }

  std::vector<Value> most_frequent_first() const {
    std::vector<Value> pairs;
    for (const auto& [key, pair] : both_) pairs.push_back(pair);
    std::ranges::sort(pairs, {}, [](const Value& pair) { return std::pair(-pair.rows, pair.first_row); });
    return pairs;
  }

 private:
  const Ranks& first_;
  const Ranks& second_;
  Counts firsts_;
  Counts seconds_;
  Counts both_;
  double rows_ = 0;
};

}  // namespace

std::optional<Dependence> find_dependence(const Ranks& first, const Ranks& second, size_t most_pairs) {
  using Kind = Dependence::Kind;
  const PairCounts counts(first, second);
  std::vector<Value> pairs = counts.most_frequent_first();
  const size_t distinct = pairs.size();
  if (distinct < 2) return std::nullopt;
  const auto stands_out = [&](const Value& pair) { return counts.excess(pair) >= kWorthMending; };

  if (counts.is_dependent_throughout() && (counts.is_functional() || distinct <= most_pairs)) {
    if (const auto pair = std::ranges::find_if(pairs, stands_out); pair != pairs.end())
      return Dependence{pair->first_row, pair->rows, distinct,
                        counts.is_functional() ? Kind::Functional : Kind::General};
  }
  pairs.resize(std::min(distinct, kListedPairs));
  std::erase_if(pairs, [&](const Value& pair) { return pair.rows < kWellSampled || !stands_out(pair); });
  if (pairs.empty()) return std::nullopt;
  const Value clearest = std::ranges::max(pairs, {}, [&](const Value& pair) { return counts.excess(pair); });
  return Dependence{clearest.first_row, clearest.rows, distinct, Kind::Frequent};
}

}  // namespace histkeeper
