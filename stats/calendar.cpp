#include "stats/calendar.h"

#include <cctz/civil_time.h>
#include <fmt/format.h>

#include <cmath>

namespace histkeeper {
namespace {

// Takes up to nine leading digits off `text`.
inline std::optional<int64_t> take_digits(std::string_view& text) {
  constexpr size_t kMostDigits = 9;
  int64_t value = 0;
  size_t taken = 0;
  for (; taken < std::min(text.size(), kMostDigits) && text[taken] >= '0' && text[taken] <= '9'; ++taken)
    value = (value * 10) + (text[taken] - '0');
  text.remove_prefix(taken);
  return taken > 0 ? std::optional(value) : std::nullopt;
}

inline std::optional<int64_t> take_field(std::string_view& text, char separator, int64_t most) {
  if (!text.starts_with(separator)) return std::nullopt;
  text.remove_prefix(1);
  const auto value = take_digits(text);
  return value && *value <= most ? value : std::nullopt;
}

}  // namespace

std::optional<int64_t> time_micros(std::string_view text) {
  const bool negative = text.starts_with('-');
  if (negative) text.remove_prefix(1);
  const auto hours = take_digits(text);
  const auto minutes = take_field(text, ':', 59);
  const auto seconds = text.empty() ? 0 : take_field(text, ':', 59);
  if (!hours || !minutes || !seconds) return std::nullopt;
  int64_t micros = ((((*hours * 60) + *minutes) * 60) + *seconds) * 1'000'000;
  if (!text.empty()) {
    if (text[0] != '.' || text.size() > 7) return std::nullopt;
    int64_t unit = 100'000;
    for (const char digit : text.substr(1)) {
      if (digit < '0' || digit > '9') return std::nullopt;
      micros += (digit - '0') * unit;
      unit /= 10;
    }
  }
  return negative ? -micros : micros;
}

std::optional<long double> datetime_micros(std::string_view text) {
  const bool before_christ = text.ends_with(" BC");
  if (before_christ) text.remove_suffix(3);
  const auto written_year = take_digits(text);
  const auto month = take_field(text, '-', 12);
  const auto day = take_field(text, '-', 31);
  if (!written_year || !month || !day) return std::nullopt;
  std::optional<int64_t> time = 0;
  if (!text.empty()) time = text[0] == ' ' || text[0] == 'T' ? time_micros(text.substr(1)) : std::nullopt;
  if (!time || *time < 0 || *time > kMicrosPerDay) return std::nullopt;

  const int64_t year = before_christ ? 1 - *written_year : *written_year;
  cctz::civil_day date(year, *month, *day);
  if (*month == 0 || *day == 0) {
    date = cctz::civil_day(year, std::max<int64_t>(*month, 1), 1);
    time = 0;
  } else if (date.month() != *month) {
    date = cctz::civil_day(year, *month + 1, 1);
    time = -1;
  }
  return (static_cast<long double>(date - cctz::civil_day(1970, 1, 1)) * kMicrosPerDay) +
         static_cast<long double>(*time);
}

std::string format_datetime(long double micros) {
  const long double days = std::floor(micros / kMicrosPerDay);
  const cctz::civil_day date = cctz::civil_day(1970, 1, 1) + static_cast<int64_t>(days);
  return fmt::format("{:04}-{:02}-{:02} {}", date.year(), date.month(), date.day(),
                     format_time(static_cast<int64_t>(micros - (days * kMicrosPerDay))));
}

std::string format_time(int64_t micros) {
  const int64_t seconds = std::abs(micros) / 1'000'000;
  return fmt::format("{}{:02}:{:02}:{:02}.{:06}", micros < 0 ? "-" : "", seconds / 3600, seconds / 60 % 60,
                     seconds % 60, std::abs(micros) % 1'000'000);
}

}  // namespace histkeeper
