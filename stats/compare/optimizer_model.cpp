#include "stats/compare/optimizer_model.h"

#include <algorithm>

#include "stats/distribution.h"

namespace histkeeper {
namespace {

// A prefix that more rows share may hide enough values to put an estimate above the optimizer's floor.
constexpr double kSharedPrefixShare = 2 * kFloorShare;

double guess(const OptimizerModel& model, const Condition& condition) {
  switch (condition.kind) {
    case Condition::Kind::In:
      return std::min(1.0, model.guess_for_equal * static_cast<double>(condition.values.size()));
    case Condition::Kind::AtLeast:
      return model.guess_for_at_least;
    case Condition::Kind::Between:
      return model.guess_for_between;
    default:
      return model.guess_for_null;
  }
}

}  // namespace

bool hides_values(const SampleLayout& layout, const SortedColumn& column, const OptimizerModel& model) {
  const ValueType& type = column.type();
  if (!is_cut_by(model, type)) return false;
  const RankedSample sample = column.ranked();
  const SampledShares shares(layout, sample);
  for (size_t rank = 0; rank < sample.values.size(); ++rank) {
    const std::string_view value = sample.values.view(rank);
    if (shares.by_rank[rank] >= kSharedPrefixShare &&
        first_characters(value, type.max_length - 1).size() < value.size())
      return true;
  }
  return false;
}

std::vector<double> predict(const OptimizerModel& model, const Histogram* histogram, const ValueType& type,
                            const Ranker& ranker, const std::vector<Condition>& conditions) {
  std::vector<double> shares;
  if (histogram == nullptr) {
    for (const Condition& condition : conditions) shares.push_back(guess(model, condition));
    return shares;
  }
  Strings values = histogram->bounds();
  size_t next = values.size();
  const bool cuts = model.compared_characters > 0 && type.max_length > 0 && !type.is_binary();
  for (const Condition& condition : conditions) {
    for (const std::string& value : condition.values)
      values.emplace_back(cuts ? first_characters(value, model.compared_characters) : value);
  }
  const Ranks ranks = values.empty() ? Ranks{} : ranker(values);
  const Distribution distribution(*histogram, type, Ranks(ranks.begin(), ranks.begin() + static_cast<ptrdiff_t>(next)),
                                  model.interpolates_text);
  for (const Condition& condition : conditions) {
    double share = condition.kind == Condition::Kind::IsNull ? histogram->null_share : 0;
    if (condition.kind == Condition::Kind::In) {
      for (size_t i = next; i < next + condition.values.size(); ++i)
        share += distribution.equal_to(values[i], ranks[i]);
    } else if (condition.kind != Condition::Kind::IsNull) {
      const double end = condition.kind == Condition::Kind::AtLeast
                             ? distribution.not_null()
                             : distribution.up_to(values[next + 1], ranks[next + 1]);
      share = end - distribution.below(values[next], ranks[next]);
    }
    shares.push_back(share);
    next += condition.values.size();
  }
  return shares;
}

}  // namespace histkeeper
