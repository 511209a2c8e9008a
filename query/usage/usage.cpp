#include "query/usage/usage.h"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>

#include "base/slowdown.h"
#include "base/text.h"

namespace histkeeper {
namespace {

// Each reading fades the earlier ones by this factor, so that about the last ten count.
constexpr double kFading = 0.9;
// A server's totals may cover months. They count for no more than this many later readings, or this many calls.
constexpr double kHeaviestPast = 30;
constexpr double kCallsAlwaysKept = 100;
// Until readings tell, calls are taken to differ by this share of their mean.
constexpr double kAssumedSpread = 0.3;
constexpr double kStandardErrorsOfChange = 3;
// More, since the error itself comes from few readings, and the test is repeated at each.
constexpr double kStandardErrorsOfLogs = 4;
// Where readings differ by more than this share, one of them may be a freak, but hardly most of four.
// Fewer than four have to agree more closely, as they may by chance.
constexpr double kSteadySpread = 0.1;
constexpr double kReadingsIfUnsteady = 4;

const Usage::Scatter& scatter_in(Measure measure, const Usage& usage) {
  return usage.scatters.at(static_cast<size_t>(measure));
}

// The scatter that the usage would have if all of its readings had been alike.
Usage::Scatter even_scatter(Measure measure, const Usage& usage) {
  const double cost = usage.cost_per_call(measure);
  return {usage.calls * cost * cost, usage.readings * std::log1p(cost), usage.readings * std::pow(std::log1p(cost), 2)};
}

// The squared coefficient of variation of single calls, times its degrees of freedom.
double variation(Measure measure, const Usage& usage) {
  const double mean = usage.cost_per_call(measure);
  return std::max(0.0, scatter_in(measure, usage).squares - (usage.calls * mean * mean)) / std::pow(mean + 1, 2);
}

double log_variation(Measure measure, const Usage& usage) {
  const Usage::Scatter& scatter = scatter_in(measure, usage);
  return usage.readings > 0 ? std::max(0.0, scatter.log_squares - (scatter.logs * scatter.logs / usage.readings)) : 0;
}

// The part of a ratio that another one agrees with.
double bounded_by(double ratio, double other) { return std::clamp(other, std::min(ratio, 1.0), std::max(ratio, 1.0)); }

// The order of the fields is part of the store's format.
auto fields_of(auto& usage) {
  auto& [work, cpu, time] = usage.scatters;
  return std::array{&usage.calls,         &usage.work,   &usage.rows, &usage.seconds,
                    &usage.readings,      &work.squares, &work.logs,  &work.log_squares,
                    &usage.cpu_seconds,   &cpu.squares,  &cpu.logs,   &cpu.log_squares,
                    &usage.paced_seconds, &time.squares, &time.logs,  &time.log_squares};
}

}  // namespace

double Usage::cost_per_call(Measure measure) const {
  if (measure == Measure::Work || calls == 0) return work_per_call();
  return 1e6 * (measure == Measure::Cpu ? cpu_seconds : paced_seconds) / calls;
}

Usage& Usage::operator+=(const Usage& more) {
  const auto sums = fields_of(*this);
  const auto added = fields_of(more);
  for (size_t i = 0; i < sums.size(); ++i) *sums.at(i) += *added.at(i);
  return *this;
}

void Usage::follow(const Usage& recent) {
  if (recent.calls == 0) return;
  const double fading = std::pow(kFading, recent.readings);
  const double kept = std::min(fading, std::max(kHeaviestPast * recent.calls, kCallsAlwaysKept) / std::max(calls, 1.0));
  for (double* sum : {&calls, &work, &rows, &seconds, &cpu_seconds, &paced_seconds}) *sum *= kept;
  readings *= fading;
  for (Scatter& scatter : scatters)
    scatter = {scatter.squares * kept, scatter.logs * fading, scatter.log_squares * fading};
  *this += recent;
}

Usage Usage::scaled(double factor) const {
  Usage usage = *this;
  for (double* sum : {&usage.work, &usage.rows, &usage.seconds, &usage.cpu_seconds, &usage.paced_seconds})
    *sum *= factor;
  const double shift = std::log(factor);
  for (Scatter& scatter : usage.scatters) {
    scatter = {scatter.squares * factor * factor, scatter.logs + (readings * shift),
               scatter.log_squares + (2 * shift * scatter.logs) + (readings * shift * shift)};
  }
  return usage;
}

std::string Usage::serialize() const {
  return join(fields_of(*this), " ", [](const double* field) { return fmt::format("{}", *field); });
}

Usage Usage::deserialize(const std::string& stored) {
  const Strings texts = split(stored, ' ');
  Usage usage;
  const auto fields = fields_of(usage);
  for (size_t i = 0; i < std::min(texts.size(), fields.size()); ++i)
    *fields.at(i) = parse_number<double>(texts[i]).value_or(0);
  if (texts.size() >= fields.size()) return usage;
  // Formats 2 and 3 of the store have the scatter of work alone.
  usage.paced_seconds = usage.seconds;
  usage.scatters.at(static_cast<size_t>(Measure::Time)) = even_scatter(Measure::Time, usage);
  return usage;
}

Usage usage_between(const Usage& earlier, const Usage& later, double pace) {
  const double seconds = std::max(0.0, later.seconds - earlier.seconds);
  Usage usage{.calls = later.calls - earlier.calls,
              .work = later.work - earlier.work,
              .rows = later.rows - earlier.rows,
              .seconds = seconds,
              .cpu_seconds = std::max(0.0, later.cpu_seconds - earlier.cpu_seconds),
              .paced_seconds = seconds / pace,
              .readings = 1};
  if (usage.calls <= 0 || usage.work < 0 || usage.rows < 0) return {};
  for (const Measure measure : kMeasures)
    usage.scatters.at(static_cast<size_t>(measure)) = even_scatter(measure, usage);
  return usage;
}

UsageChange compare_usage(Measure measure, const Usage& before, const Usage& after, const Usage& other) {
  const double earlier = before.cost_per_call(measure);
  const double later = after.cost_per_call(measure);
  if (before.calls == 0 || after.calls == 0 || (measure != Measure::Work && (earlier == 0 || later == 0)))
    return {measure};
  double freedom = 0;
  double variations = std::pow(kAssumedSpread, 2);
  double log_variations = 0;
  for (const Usage& usage : {before, after, other}) {
    freedom += std::max(0.0, usage.readings - 1);
    variations += variation(measure, usage);
    log_variations += log_variation(measure, usage);
  }
  const double variance = variations / (freedom + 1);
  const double log_variance = log_variations / std::max(freedom, 1.0);
  const bool timed = before.seconds > 0 && after.seconds > 0;
  const double time_ratio = timed ? after.seconds_per_call() / before.seconds_per_call() : 1;
  const double rows_ratio = std::max(after.rows / after.calls, 1.0) / std::max(before.rows / before.calls, 1.0);
  double ratio = (later + 1) / (earlier + 1);
  // Where the others have become quicker, this one has not become slower by that.
  if (measure == Measure::Time) ratio = bounded_by(ratio, time_ratio);
  return {.measure = measure,
          .ratio = bounded_by(ratio, ratio / rows_ratio),
          .noise = std::exp(kStandardErrorsOfChange * std::sqrt(variance * ((1 / before.calls) + (1 / after.calls)))),
          .extra_cost = later - earlier,
          .time_ratio = time_ratio,
          .timed = timed,
          .typical_ratio = std::exp((scatter_in(measure, after).logs / after.readings) -
                                    (scatter_in(measure, before).logs / before.readings)),
          .typical_noise = std::exp(kStandardErrorsOfLogs *
                                    std::sqrt(log_variance * ((1 / before.readings) + (1 / after.readings)))),
          .is_steady = std::sqrt(log_variance) <=
                       kSteadySpread * std::min(1.0, std::pow(std::max(freedom, 1.0) / kReadingsIfUnsteady, 2))};
}

bool UsageChange::may_pass_by_itself() const {
  return ratio < kDrasticallySlower && (measure != Measure::Work || !is_steady);
}

bool UsageChange::looks_slower_by(double factor) const {
  return ratio >= factor && extra_cost >= (measure == Measure::Work ? kLeastExtraWork : kLeastExtraSeconds * 1e6);
}

bool UsageChange::is_slower_by(double factor) const {
  return looks_slower_by(std::max(factor, noise)) && typical_ratio > typical_noise &&
         (!timed || time_ratio >= kLeastTimeRatio);
}

bool UsageChange::is_faster_by(double factor) const {
  return UsageChange{measure, 1 / ratio, noise, -extra_cost, 1 / time_ratio, timed, 1 / typical_ratio, typical_noise}
      .is_slower_by(factor);
}

double UsageChange::readings_needed(double if_steady) const { return is_steady ? if_steady : kReadingsIfUnsteady; }

}  // namespace histkeeper
