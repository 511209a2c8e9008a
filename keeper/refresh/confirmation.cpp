#include "keeper/refresh/confirmation.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/misestimate.h"
#include "keeper/install/installer.h"
#include "keeper/plan/column_transitions.h"
#include "keeper/plan/custody_text.h"
#include "keeper/record/attempt.h"
#include "stats/compare/predicates.h"

namespace histkeeper {
namespace {

// With three conditions, two can outvote one whose constant the server reads in an unusual way.
constexpr size_t kConditions = 3;
// Smaller shares are too close to the optimizer's floor, and to the two digits of its plan.
constexpr double kLeastShare = 0.02;
// A range spans many buckets, so that its estimate does not depend on how the optimizer treats their ends.
constexpr double kRangeShare = 0.05;
// An estimate this close to the optimizer's guess shows that it does not use the histogram at all, which does no harm.
constexpr double kSameEstimate = 1.05;

// A few conditions from all over the histogram, with the shares that it gives them.
SampledConditions conditions_of(const Histogram& histogram) {
  // The server compares labels with a constant by their text, and not in their order.
  const bool ordered = histogram.data_type != DataType::Enum && histogram.data_type != DataType::Set;
  SampledConditions all;
  for (size_t first = 0, last = 0; last < histogram.buckets.size(); ++last) {
    const Bucket& bucket = histogram.buckets[last];
    if (bucket.is_single_value() && histogram.frequency(last) >= kLeastShare) {
      all.conditions.push_back({Condition::Kind::In, {bucket.lower}});
      all.shares.push_back(histogram.frequency(last));
      first = last + 1;
    } else if (const double share = bucket.cumulative - histogram.share_before(first);
               ordered && share >= kRangeShare) {
      all.conditions.push_back({Condition::Kind::Between, {histogram.buckets[first].lower, bucket.upper}});
      all.shares.push_back(share);
      first = last + 1;
    }
  }
  SampledConditions chosen;
  const size_t count = std::min(kConditions, all.shares.size());
  for (size_t i = 0; i < count; ++i) {
    chosen.conditions.push_back(all.conditions[i * all.shares.size() / count]);
    chosen.shares.push_back(all.shares[i * all.shares.size() / count]);
  }
  return chosen;
}

// The worst q-error if most of the estimates are wrong; otherwise nothing.
std::optional<double> misreading(TableRecord& record, const Column& column) {
  Server& server = record.context().server;
  const StatisticsTraits traits = server.statistics->traits();
  if (record.info().is_estimated_by_parts || (traits.prefers_indexes && record.info().leads_an_index(column.name)))
    return std::nullopt;
  const auto histogram = record.current(column);
  if (!histogram) return std::nullopt;
  const SampledConditions asked = conditions_of(*histogram);
  if (asked.conditions.empty()) return std::nullopt;
  std::vector<double> estimates;
  attempt_in_table([&] { estimates = server.explainer->explain(record.info(), column, asked.conditions); });

  const Ranker ranker = server.catalog->ranker(column);
  const auto predicted = predict(traits.optimizer, &*histogram, column.type, ranker, asked.conditions);
  const auto unaided = predict(traits.optimizer, nullptr, column.type, ranker, asked.conditions);
  std::vector<double> errors;
  for (size_t i = 0; i < estimates.size(); ++i) {
    const double error = q_error(estimates[i], asked.shares[i]);
    if (error > kMisread * q_error(predicted[i], asked.shares[i]) && q_error(estimates[i], unaided[i]) > kSameEstimate)
      errors.push_back(error);
  }
  if (2 * errors.size() <= estimates.size()) return std::nullopt;
  return std::ranges::max(errors);
}

}  // namespace

std::optional<ServerError> confirm_histograms(TableRecord& record) {
  std::vector<Change> changes;
  for (const Column& column : record.info().columns) {
    ColumnState& state = record.state(column);
    const auto error = state.review.confirmation ? misreading(record, column) : std::nullopt;
    on_confirmation_done(state);
    if (!error) continue;
    const CareCause cause{.kind = CareCause::Kind::Misread, .error = *error};
    on_declined(state, 0, cause);
    const std::string why = describe_cause(StatisticKind::Histogram, {.cause = cause});
    changes.push_back({&column, record.stored(column, state.review.earlier_version), state.name + ": " + why});
    changes.back().if_refused = state.others_version == 0 ? Change::IfRefused::Remove : Change::IfRefused::Rebuild;
  }
  if (changes.empty()) {
    record.commit();
    return std::nullopt;
  }
  Installer installer(record, Purpose::Rollback, Origin::Restore, changes.front().reason);
  installer.run(changes);
  return installer.flush();
}

}  // namespace histkeeper
