#include "stats/construction/month_cuts.h"

#include <algorithm>
#include <chrono>
#include <cmath>

namespace histkeeper {
namespace {

// A month with fewer of the rows is estimated at the optimizer's floor of 0.1%, or nearly, wherever they are put.
constexpr double kLeastMonthShare = 0.0005;
constexpr long double kDaysPerMonth = 30.4L;

// Days count from 1970.
long double start_of_next_month(long double day) {
  using namespace std::chrono;
  const year_month_day date{sys_days(days(static_cast<int64_t>(std::floor(day))))};
  return sys_days(((date.year() / date.month()) + months(1)) / 1).time_since_epoch().count();
}

bool is_worth_cutting(double share, long double days) { return share >= kLeastMonthShare * days / kDaysPerMonth; }

// Nothing for a date that the calendar lacks, such as a zero date.
std::optional<long double> calendar_day(const ValueType& type, const std::string& date) {
  const auto day = position(type, date);
  return day && !date.starts_with("0000") && value_at(type, *day) == date ? day : std::nullopt;
}

}  // namespace

std::vector<Segment> split_at_months(const Tally& tally, const std::vector<Segment>& segments) {
  const std::vector<TalliedValue>& values = tally.values;
  std::vector<Segment> parts;
  for (const Segment& segment : segments) {
    double mass = 0;
    for (size_t i = segment.first; i < segment.end; ++i) mass += values[i].mass;
    parts.push_back(segment);
    if (!is_worth_cutting(mass / tally.total_weight, values[segment.end - 1].place - values[segment.first].place))
      continue;
    for (size_t i = segment.first + 1; i < segment.end; ++i) {
      if (values[i].place < start_of_next_month(values[i - 1].place)) continue;
      parts.back().end = i;
      parts.push_back({i, segment.end});
    }
  }
  return parts;
}

std::vector<Bucket> cut_at_months(const Histogram& histogram, const ValueType& type) {
  std::vector<Bucket> pieces;
  for (size_t i = 0; i < histogram.buckets.size(); ++i) {
    const Bucket& bucket = histogram.buckets[i];
    const auto first = calendar_day(type, bucket.lower);
    const auto last = calendar_day(type, bucket.upper);
    if (!first || !last || !is_worth_cutting(histogram.frequency(i), *last - *first)) {
      pieces.push_back(bucket);
      continue;
    }
    const auto share_of = [&](long double days) { return static_cast<double>(days / (*last + 1 - *first)); };
    for (long double from = *first; from <= *last;) {
      const long double end = std::min(start_of_next_month(from), *last + 1);
      pieces.push_back({value_at(type, from), value_at(type, end - 1),
                        bucket.cumulative - (histogram.frequency(i) * share_of(*last + 1 - end)),
                        std::max(1.0, std::round(bucket.distinct * share_of(end - from)))});
      from = end;
    }
  }
  return pieces;
}

}  // namespace histkeeper
