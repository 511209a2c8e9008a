#include "stats/compare/predicates.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "stats/compare/precision.h"

namespace histkeeper {
namespace {

constexpr size_t kFrequentValues = 8;
// A sample knows the share of a rarer value too poorly to judge by.
constexpr double kLeastJudgedShare = 0.003;

// Predicates on one column, with their shares in the sample.
class PredicateMaker {
 public:
  PredicateMaker(const SampleLayout& layout, const SortedColumn& column)
      : layout_(layout), sample_(column.ranked()), shares_(layout, sample_) {
    cumulative_.resize(shares_.by_rank.size());
    std::partial_sum(shares_.by_rank.begin(), shares_.by_rank.end(), cumulative_.begin());
    if (shares_.nulls > 0) add(Condition::Kind::IsNull, {}, shares_.nulls);
    if (shares_.by_rank.empty()) return;
    // In a clustered column, one block makes a value look frequent.
    if (!measure_clustering(layout, sample_.rows).clustered || shares_.by_rank.size() < layout.blocks.size() / 2)
      add_equalities();
    // The server compares these with a constant by their text, and not in their order.
    const DataType type = column.type().data_type;
    if (type != DataType::Enum && type != DataType::Set) add_ranges();
  }

  SampledConditions made;

 private:
  void add(Condition::Kind kind, const std::vector<size_t>& ranks, double share) {
    Strings values;
    for (const size_t rank : ranks) values.push_back(sample_.values[rank]);
    const auto same = [&](const Condition& other) { return other.kind == kind && other.values == values; };
    if (std::ranges::any_of(made.conditions, same)) return;
    Ranks matches;
    matches.reserve(sample_.rows.size());
    for (const uint32_t rank : sample_.rows) matches.push_back(holds(kind, ranks, rank) ? 0 : 1);
    made.conditions.push_back({kind, values});
    made.shares.push_back(share);
    made.standard_errors.push_back(measure_classes(layout_, shares_.by_row, matches, 1).front().standard_error);
  }

  static bool holds(Condition::Kind kind, const std::vector<size_t>& ranks, size_t rank) {
    if (rank == RankedSample::kNull || kind == Condition::Kind::IsNull)
      return rank == RankedSample::kNull && ranks.empty();
    if (kind == Condition::Kind::In) return std::ranges::count(ranks, rank) > 0;
    return rank >= ranks.front() && (kind == Condition::Kind::AtLeast || rank <= ranks.back());
  }

  void add_equalities() {
    std::vector<size_t> frequent(shares_.by_rank.size());
    std::iota(frequent.begin(), frequent.end(), 0);
    const auto most_frequent = frequent.begin() + static_cast<ptrdiff_t>(std::min(frequent.size(), kFrequentValues));
    std::ranges::partial_sort(frequent, most_frequent, {},
                              [&](size_t rank) { return std::pair(-shares_.by_rank[rank], rank); });
    frequent.erase(most_frequent, frequent.end());
    add(Condition::Kind::In, {frequent.front()}, shares_.by_rank[frequent.front()]);
    std::erase_if(frequent, [&](size_t rank) { return shares_.by_rank[rank] < kLeastJudgedShare; });
    for (const size_t rank : frequent) add(Condition::Kind::In, {rank}, shares_.by_rank[rank]);
    if (frequent.size() >= 3)
      add(Condition::Kind::In, {frequent[1], frequent.back()},
          shares_.by_rank[frequent[1]] + shares_.by_rank[frequent.back()]);
  }

  void add_ranges() {
    // A few values are a set of labels, whose order means nothing.
    if (shares_.by_rank.size() < 20) return;
    const auto rank_at = [&](double quantile) {
      return static_cast<size_t>(
          std::lower_bound(cumulative_.begin(), cumulative_.end() - 1, quantile * cumulative_.back()) -
          cumulative_.begin());
    };
    const auto between = [&](size_t low, size_t high) {
      return cumulative_[high] - cumulative_[low] + shares_.by_rank[low];
    };
    for (const double top : {0.015, 0.03, 0.1})
      add(Condition::Kind::AtLeast, {rank_at(1 - top)}, between(rank_at(1 - top), shares_.by_rank.size() - 1));
    for (const auto& [from, to] :
         {std::pair(0.0, 0.03), {0.05, 0.25}, {0.3, 0.35}, {0.4, 0.7}, {0.6, 0.63}, {0.8, 0.9}}) {
      add(Condition::Kind::Between, {rank_at(from), rank_at(to)}, between(rank_at(from), rank_at(to)));
    }
  }

  const SampleLayout& layout_;
  RankedSample sample_;
  SampledShares shares_;
  std::vector<double> cumulative_;
};

}  // namespace

SampledConditions make_conditions(const SampleLayout& layout, const SortedColumn& column) {
  return PredicateMaker(layout, column).made;
}

}  // namespace histkeeper
