#include "base/time.h"

#include <cctz/time_zone.h>
#include <fmt/format.h>

#include <array>
#include <charconv>
#include <map>

#include "base/error.h"
#include "base/text.h"

namespace histkeeper {
namespace {

double unit_seconds(const std::string& unit, std::string_view text) {
  static const std::map<std::string, double> kUnits = {
      {"ms", 0.001},  {"msec", 0.001}, {"s", 1},      {"sec", 1},       {"secs", 1},      {"second", 1},
      {"seconds", 1}, {"m", 60},       {"min", 60},   {"mins", 60},     {"minute", 60},   {"minutes", 60},
      {"h", 3600},    {"hr", 3600},    {"hrs", 3600}, {"hour", 3600},   {"hours", 3600},  {"d", 86400},
      {"day", 86400}, {"days", 86400}, {"w", 604800}, {"week", 604800}, {"weeks", 604800}};
  const auto found = kUnits.find(unit);
  if (found == kUnits.end()) {
    throw UsageError(fmt::format("{} needs a unit: ms, s, m, h, d or w, as in 10s or 1h30m", in_quotes(text)));
  }
  return found->second;
}

}  // namespace

Instant system_now() { return std::chrono::time_point_cast<Duration>(std::chrono::system_clock::now()); }

std::string format_timestamp(Instant instant) {
  return cctz::format("%E4Y-%m-%d %H:%M:%E6S", instant, cctz::utc_time_zone());
}

std::string format_rfc3339(Instant instant) {
  return cctz::format("%E4Y-%m-%dT%H:%M:%SZ", instant, cctz::utc_time_zone());
}

std::string format_duration(Duration duration) {
  const auto millis = std::chrono::duration_cast<std::chrono::milliseconds>(duration).count();
  if (millis < 1000) return fmt::format("{}ms", millis);
  if (millis < 10000) return fmt::format("{:.2g}s", to_seconds(duration));
  constexpr std::array<std::pair<int64_t, char>, 4> kSteps{{{86400, 'd'}, {3600, 'h'}, {60, 'm'}, {1, 's'}}};
  const int64_t seconds = millis / 1000;
  size_t step = 0;
  while (seconds < kSteps.at(step).first) ++step;
  const auto [size, unit] = kSteps.at(step);
  std::string text = fmt::format("{}{}", seconds / size, unit);
  if (size > 1) {
    const auto [small_size, small_unit] = kSteps.at(step + 1);
    if (const int64_t rest = seconds % size / small_size; rest > 0) text += fmt::format("{}{}", rest, small_unit);
  }
  return text;
}

std::string format_millis(double seconds) {
  const double millis = seconds * 1000;
  return (millis < 100 ? fmt::format("{:.{}f}", millis, millis < 10 ? 2 : 1) : format_count(millis)) + " ms";
}

Duration parse_duration(std::string_view text) {
  constexpr double kHundredYears = 100 * 365 * 86400.0;
  const std::string compact = replace_all(lower(text), " ", "");
  if (compact == "0") return {};
  double seconds = 0;
  size_t at = 0;
  do {
    const size_t unit = std::min(compact.find_first_not_of("0123456789.", at), compact.size());
    const size_t end = std::min(compact.find_first_of("0123456789.", unit), compact.size());
    const auto amount = parse_number<double>(std::string_view(compact).substr(at, unit - at));
    if (!amount) throw UsageError(fmt::format("{} is not a duration such as 10s or 1h30m", in_quotes(text)));
    seconds += *amount * unit_seconds(compact.substr(unit, end - unit), text);
    at = end;
  } while (at < compact.size());
  if (seconds > kHundredYears) throw UsageError(fmt::format("{} is longer than 100 years", in_quotes(text)));
  return from_seconds(seconds);
}

Instant parse_instant(std::string_view text, Instant now) {
  constexpr std::string_view kAgo = "ago";
  const std::string given(trim(text));
  if (given.ends_with(kAgo)) return now - parse_duration(given.substr(0, given.size() - kAgo.size()));
  const std::string spelled = replace_all(replace_all(upper(given), "UTC", "Z"), "T", " ");
  for (const char* format :
       {"%Y-%m-%d %H:%M:%E*S %Ez", "%Y-%m-%d %H:%M:%E*S", "%Y-%m-%d %H:%M %Ez", "%Y-%m-%d %H:%M", "%Y-%m-%d"}) {
    cctz::time_point<cctz::seconds> whole;
    // The seconds come first, since a year that is far off would overflow the microseconds.
    if (!cctz::parse(format, spelled, cctz::local_time_zone(), &whole) ||
        std::chrono::abs(whole.time_since_epoch()) > std::chrono::years(10'000))
      continue;
    Instant instant;
    if (cctz::parse(format, spelled, cctz::local_time_zone(), &instant)) return instant;
  }
  throw UsageError(
      fmt::format("{} is not a time such as 2026-03-01T02:00:00Z, '2026-03-01 02:00' or '90m ago'", in_quotes(text)));
}

}  // namespace histkeeper
