#include "stats/statements/usage.h"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>

#include "base/text.h"

namespace histkeeper {
namespace {

// About the last ten readings count.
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
// Fewer rows or blocks take microseconds.
constexpr double kLeastExtraWork = 20;
// A plan may touch more rows and still be quicker. Times are noisy, so they need only lean the same way.
constexpr double kLeastTimeRatio = 1.1;

// The squared coefficient of variation of single calls, times its degrees of freedom.
double scatter(const Usage& usage) {
  const double mean = usage.work_per_call();
  return std::max(0.0, usage.squares - (usage.work * mean)) / std::pow(mean + 1, 2);
}

double log_scatter(const Usage& usage) {
  return usage.readings > 0 ? std::max(0.0, usage.log_squares - (usage.logs * usage.logs / usage.readings)) : 0;
}

}  // namespace

Usage& Usage::operator+=(const Usage& more) {
  *this = {calls + more.calls,       work + more.work,       rows + more.rows, seconds + more.seconds,
           readings + more.readings, squares + more.squares, logs + more.logs, log_squares + more.log_squares};
  return *this;
}

void Usage::follow(const Usage& recent) {
  if (recent.calls == 0) return;
  const double fading = std::pow(kFading, recent.readings);
  const double kept = std::min(fading, std::max(kHeaviestPast * recent.calls, kCallsAlwaysKept) / std::max(calls, 1.0));
  *this = {calls * kept,      work * kept,    rows * kept,   seconds * kept,
           readings * fading, squares * kept, logs * fading, log_squares * fading};
  *this += recent;
}

std::string Usage::serialize() const {
  return fmt::format("{} {} {} {} {} {} {} {}", calls, work, rows, seconds, readings, squares, logs, log_squares);
}

Usage Usage::deserialize(const std::string& stored) {
  const Strings fields = split(stored, ' ');
  const auto field = [&](size_t i) { return i < fields.size() ? parse_number<double>(fields[i]).value_or(0) : 0; };
  return {field(0), field(1), field(2), field(3), field(4), field(5), field(6), field(7)};
}

Usage usage_between(const Usage& earlier, const Usage& later) {
  Usage usage{later.calls - earlier.calls, later.work - earlier.work, later.rows - earlier.rows,
              std::max(0.0, later.seconds - earlier.seconds), 1};
  if (usage.calls <= 0 || usage.work < 0 || usage.rows < 0) return {};
  usage.squares = usage.work * usage.work_per_call();
  usage.logs = std::log1p(usage.work_per_call());
  usage.log_squares = usage.logs * usage.logs;
  return usage;
}

UsageChange compare_usage(const Usage& before, const Usage& after, const Usage& other) {
  if (before.calls == 0 || after.calls == 0) return {};
  const double ratio = (after.work_per_call() + 1) / (before.work_per_call() + 1);
  const double rows_ratio = std::max(after.rows / after.calls, 1.0) / std::max(before.rows / before.calls, 1.0);
  double freedom = 0;
  double scatters = std::pow(kAssumedSpread, 2);
  double log_scatters = 0;
  for (const Usage& usage : {before, after, other}) {
    freedom += std::max(0.0, usage.readings - 1);
    scatters += scatter(usage);
    log_scatters += log_scatter(usage);
  }
  const double variance = scatters / (freedom + 1);
  const double log_variance = log_scatters / std::max(freedom, 1.0);
  const bool timed = before.seconds > 0 && after.seconds > 0;
  return {.ratio = std::clamp(ratio / rows_ratio, std::min(ratio, 1.0), std::max(ratio, 1.0)),
          .noise = std::exp(kStandardErrorsOfChange * std::sqrt(variance * ((1 / before.calls) + (1 / after.calls)))),
          .extra_work = after.work_per_call() - before.work_per_call(),
          .time_ratio = timed ? after.seconds_per_call() / before.seconds_per_call() : 1,
          .timed = timed,
          .typical_ratio = std::exp((after.logs / after.readings) - (before.logs / before.readings)),
          .typical_noise = std::exp(kStandardErrorsOfLogs *
                                    std::sqrt(log_variance * ((1 / before.readings) + (1 / after.readings)))),
          .is_steady = std::sqrt(log_variance) <=
                       kSteadySpread * std::min(1.0, std::pow(std::max(freedom, 1.0) / kReadingsIfUnsteady, 2))};
}

bool UsageChange::is_slower_by(double factor) const {
  return ratio >= std::max(factor, noise) && typical_ratio > typical_noise && extra_work >= kLeastExtraWork &&
         (!timed || time_ratio >= kLeastTimeRatio);
}

bool UsageChange::is_faster_by(double factor) const {
  return UsageChange{1 / ratio, noise, -extra_work, 1 / time_ratio, timed, 1 / typical_ratio, typical_noise}
      .is_slower_by(factor);
}

double UsageChange::readings_needed(double if_steady) const { return is_steady ? if_steady : kReadingsIfUnsteady; }

}  // namespace histkeeper
