#include "daemon/report/audit.h"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

namespace histkeeper {
namespace {

constexpr double kFloorShare = 0.001;
constexpr size_t kFrequentValues = 8;
// A sample knows the share of a rarer value too poorly to judge by.
constexpr double kLeastJudgedShare = 0.003;

// Predicates on one column, with their shares in the sample.
class PredicateMaker {
 public:
  PredicateMaker(const SampleLayout& layout, const Cells& cells, const Ranker& ranker)
      : sample_(cells, {}, ranker), shares_(layout, sample_) {
    cumulative_.resize(shares_.by_rank.size());
    std::partial_sum(shares_.by_rank.begin(), shares_.by_rank.end(), cumulative_.begin());
    if (shares_.nulls > 0) add(Condition::Kind::IsNull, {}, shares_.nulls);
    if (shares_.by_rank.empty()) return;
    // In a clustered column, one block makes a value look frequent.
    if (!measure_clustering(layout, sample_.rows).clustered || shares_.by_rank.size() < layout.blocks.size() / 2)
      add_equalities();
    add_ranges();
  }

  std::vector<Condition> conditions;
  std::vector<double> sampled_shares;

 private:
  void add(Condition::Kind kind, const std::vector<size_t>& ranks, double share) {
    Strings values;
    for (const size_t rank : ranks) values.push_back(sample_.values[rank]);
    const auto same = [&](const Condition& other) { return other.kind == kind && other.values == values; };
    if (std::any_of(conditions.begin(), conditions.end(), same)) return;
    conditions.push_back({kind, values});
    sampled_shares.push_back(share);
  }

  void add_equalities() {
    std::vector<size_t> frequent(shares_.by_rank.size());
    std::iota(frequent.begin(), frequent.end(), 0);
    std::stable_sort(frequent.begin(), frequent.end(),
                     [&](size_t a, size_t b) { return shares_.by_rank[a] > shares_.by_rank[b]; });
    frequent.resize(std::min(frequent.size(), kFrequentValues));
    add(Condition::Kind::In, {frequent.front()}, shares_.by_rank[frequent.front()]);
    std::erase_if(frequent, [&](size_t rank) { return shares_.by_rank[rank] < kLeastJudgedShare; });
    for (const size_t rank : frequent) add(Condition::Kind::In, {rank}, shares_.by_rank[rank]);
    if (frequent.size() >= 3)
      add(Condition::Kind::In, {frequent[1], frequent.back()},
          shares_.by_rank[frequent[1]] + shares_.by_rank[frequent.back()]);
  }

  void add_ranges() {
    // A few values are a set of labels, whose order means nothing; for an ENUM it is not even that of its text.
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

  RankedSample sample_;
  SampledShares shares_;
  std::vector<double> cumulative_;
};

std::string condition_text(const Column& column, const Condition& condition) {
  Strings values;
  for (const std::string& value : condition.values)
    values.push_back(column.type.is_number() ? value : in_quotes(display_value(column.type.data_type, value)));
  switch (condition.kind) {
    case Condition::Kind::IsNull:
      return "IS NULL";
    case Condition::Kind::AtLeast:
      return ">= " + values[0];
    case Condition::Kind::Between:
      return fmt::format("BETWEEN {} AND {}", values[0], values[1]);
    default:
      return values.size() == 1 ? "= " + values[0] : "IN (" + join(values, ", ") + ")";
  }
}

SampleBuffer sample_for_audit(Server& server, const TableInfo& table, const Columns& columns, bool may_scan,
                              uint64_t seed) {
  const SampleRequest request{.seed = seed, .recent_rows = table.rows / 40};
  try {
    return server.sample(table, columns, request);
  } catch (const NotSampleable&) {
    if (!may_scan) throw;
  }
  return server.scan(table, columns, request.rows);
}

std::vector<JudgedPredicate> judge(Server& server, const TableInfo& table, const Column& column,
                                   const PredicateMaker& made, bool exact) {
  if (made.conditions.empty()) return {};
  const std::vector<double> estimated = server.explain(table, column, made.conditions);
  const std::vector<double> actual = exact ? server.count(table, column, made.conditions) : made.sampled_shares;
  std::vector<JudgedPredicate> judged;
  judged.reserve(actual.size());
  for (size_t i = 0; i < actual.size(); ++i)
    judged.push_back(
        {condition_text(column, made.conditions[i]), estimated[i], actual[i], q_error(estimated[i], actual[i])});
  std::stable_sort(judged.begin(), judged.end(), [](const auto& a, const auto& b) { return a.q_error > b.q_error; });
  return judged;
}

}  // namespace

double q_error(double estimated, double actual) {
  const auto [small, large] = std::minmax({std::max(estimated, kFloorShare), std::max(actual, kFloorShare)});
  return large / small;
}

Audit audit_table(Server& server, const TableName& name, bool exact, uint64_t seed) {
  const TableInfo table = server.describe(name);
  const auto marks = server.histogram_marks(table);
  Columns columns;
  for (const Column& column : table.columns) {
    if (column.skipped.empty()) columns.push_back(&column);
  }
  const SampleBuffer sample = columns.empty() ? SampleBuffer() : sample_for_audit(server, table, columns, exact, seed);
  const SampleLayout layout = sample.layout();
  Audit audit{.table_rows = columns.empty() ? table.rows : sample.table_rows, .sampled_rows = layout.sampled_rows()};
  size_t next = 0;
  for (const Column& column : table.columns) {
    ColumnAudit& result =
        audit.columns.emplace_back(ColumnAudit{column.name, column.skipped, marks.contains(column.name),
                                               !server.overwrites_histograms() && table.leads_an_index(column.name)});
    if (!column.skipped.empty()) continue;
    const Cells cells = sample.column(next++);
    if (!server.is_comparable(column, cells)) result.skipped = "its values are too long to sample";
    if (result.skipped.empty())
      result.predicates = judge(server, table, column, PredicateMaker(layout, cells, server.ranker(column)), exact);
  }
  const auto order = [](const ColumnAudit& column) {
    return std::pair(!column.predicates.empty(), column.worst_q_error());
  };
  std::stable_sort(audit.columns.begin(), audit.columns.end(),
                   [&](const auto& a, const auto& b) { return order(a) > order(b); });
  return audit;
}

}  // namespace histkeeper
