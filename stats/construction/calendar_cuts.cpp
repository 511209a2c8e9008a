#include "stats/construction/calendar_cuts.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "stats/calendar.h"

namespace histkeeper {
namespace {

// A light bucket still gets a unit that it spans about once.
constexpr long double kFewestUnitsPerBucket = 2;
constexpr long double kMicrosPerSecond = 1e6L;

struct CalendarUnit {
  long double micros;  // for months and years, the longest
  size_t digits;       // of "YYYY-MM-DD hh:mm" that name one
};

long double start_of_next(const CalendarUnit& unit, long double micros) {
  const auto start_of = [&](long double within) {
    return datetime_micros(format_datetime(within).substr(0, unit.digits) +
                           std::string("0000-01-01 00:00").substr(unit.digits))
        .value_or(within);
  };
  return start_of(start_of(micros) + unit.micros);
}

CalendarUnit finest_unit(long double width, long double most_units, long double tick) {
  CalendarUnit unit{366.0L * kMicrosPerDay, 4};
  for (const CalendarUnit finer : {CalendarUnit{31.0L * kMicrosPerDay, 7},
                                   {kMicrosPerDay, 10},
                                   {3600 * kMicrosPerSecond, 13},
                                   {60 * kMicrosPerSecond, 16}}) {
    if (finer.micros > tick && width / finer.micros <= std::max(most_units, kFewestUnitsPerBucket)) unit = finer;
  }
  return unit;
}

// The day, hour or minute on which all values fall, as far as the ends of the buckets show; otherwise 0.
long double common_grid(const Histogram& histogram, const ValueType& type) {
  // Three ends lie on a minute by chance once in 200,000 histograms.
  constexpr size_t kFewestEnds = 3;
  const std::vector<Bucket>& buckets = histogram.buckets;
  std::vector<long double> ends;
  for (size_t i = 0; i < buckets.size(); ++i) {
    // An end that was widened up to a single value is no value of the column.
    const bool widened = i + 1 < buckets.size() && buckets[i + 1].is_single_value() &&
                         neighbour(type, buckets[i].upper, 1) == buckets[i + 1].lower;
    if (!buckets[i].is_single_value() && !widened) ends.push_back(position(type, buckets[i].upper).value_or(1));
  }
  for (const long double grid : {1.0L * kMicrosPerDay, 3600 * kMicrosPerSecond, 60 * kMicrosPerSecond}) {
    if (ends.size() >= kFewestEnds &&
        std::ranges::all_of(ends, [&](long double end) { return std::fmod(end, grid) == 0; }))
      return grid;
  }
  return 0;
}

// Narrows a bucket to the first and last point of the grid that it holds, if it holds any.
Bucket on_grid(Bucket bucket, const ValueType& type, long double grid) {
  if (grid == 0 || bucket.is_single_value() || bucket.lower.starts_with("0000")) return bucket;
  const long double first = std::ceil(position(type, bucket.lower).value_or(0) / grid) * grid;
  const long double last = std::floor(position(type, bucket.upper).value_or(0) / grid) * grid;
  if (first > last) return bucket;
  return {value_at(type, first), value_at(type, last), bucket.cumulative,
          std::min(bucket.distinct, static_cast<double>((last - first) / grid) + 1)};
}

}  // namespace

Histogram cut_at_calendar_units(const Histogram& histogram, const ValueType& type, const CalendarCuts& cuts) {
  const bool dates = type.data_type == DataType::Date;
  if (!dates && type.data_type != DataType::Datetime) return histogram;
  const long double scale = dates ? kMicrosPerDay : 1;
  const long double grid = dates ? 0 : common_grid(histogram, type);
  const long double step = std::max(step_size(type) * scale, grid);
  const long double tick = std::max(step, kMicrosPerSecond);
  const auto micros = [&](const std::string& value) { return position(type, value).value_or(0) * scale; };
  // A bucket that reaches to a zero date or a far sentinel is left whole.
  const auto width = [&](const Bucket& bucket) {
    const long double span = micros(bucket.upper) - micros(bucket.lower);
    return bucket.lower.starts_with("0000") || span > 20 * 366.0L * kMicrosPerDay ? 0 : span;
  };
  Histogram pieces = histogram;
  pieces.buckets.clear();
  for (size_t i = 0; i < histogram.buckets.size(); ++i) {
    const Bucket bucket = on_grid(histogram.buckets[i], type, grid);
    const long double low = micros(bucket.lower);
    const long double span = width(bucket) + step;
    const CalendarUnit unit = finest_unit(
        width(bucket), cuts.most_units * histogram.frequency(i) / histogram.buckets.back().cumulative, tick);
    std::string lower = bucket.lower;
    long double from = low;
    const auto add_piece = [&](const std::string& upper, long double end) {
      pieces.buckets.push_back(
          {lower, upper, histogram.share_before(i) + (histogram.frequency(i) * static_cast<double>((end - low) / span)),
           std::max(1.0, std::round(bucket.distinct * static_cast<double>((end - from) / span)))});
    };
    for (long double jump = low; width(bucket) > 0 && (jump = start_of_next(unit, jump)) < low + span;) {
      for (const long double cut : {cuts.before_jumps ? jump - tick : jump, jump}) {
        if (cut <= from) continue;
        add_piece(value_at(type, (cut - step) / scale), cut);
        lower = value_at(type, cut / scale);
        from = cut;
      }
    }
    add_piece(bucket.upper, low + span);
  }
  return pieces;
}

}  // namespace histkeeper
