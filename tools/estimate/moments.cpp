#include "tools/estimate/moments.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <map>

#include "base/error.h"
#include "stats/calendar.h"

namespace histkeeper {
namespace {

constexpr size_t kDateLength = 10;
// Ten thousand years of seconds; the calendar ends sooner.
constexpr double kLargestAmount = 3.2e11;

bool at_any(const Tokens& tokens, std::initializer_list<std::string_view> words) {
  return std::ranges::any_of(words, [&](std::string_view word) { return tokens.at(word); });
}

// The last day of a shorter month stands for those that it lacks, as on the servers.
long double add_months(long double micros, double months) {
  using std::chrono::sys_days;
  const long double days = std::floor(micros / kMicrosPerDay);
  std::chrono::year_month_day date = sys_days(std::chrono::days(static_cast<int>(days)));
  date += std::chrono::months(static_cast<int>(months));
  if (!date.ok()) date = date.year() / date.month() / std::chrono::last;
  return micros + ((sys_days(date).time_since_epoch().count() - days) * kMicrosPerDay);
}

long double shifted(long double micros, const std::string& amount_text, std::string unit, int sign) {
  static const std::map<std::string, double> kSeconds = {
      {"second", 1}, {"minute", 60}, {"hour", 3600}, {"day", 86'400}, {"week", 604'800}};
  static const std::map<std::string, double> kMonths = {{"month", 1}, {"quarter", 3}, {"year", 12}};
  if (unit.ends_with('s')) unit.pop_back();
  const auto amount = parse_number<double>(amount_text);
  const bool monthly = kMonths.contains(unit);
  if (!amount || (!monthly && !kSeconds.contains(unit))) throw Error("expected an interval such as 7 DAY or '2 hours'");
  const double length = sign * *amount * (monthly ? kMonths : kSeconds).at(unit);
  if (!(std::abs(length) * (monthly ? 31 * 86'400 : 1) <= kLargestAmount)) throw Error("the interval is too long");
  if (monthly && length != std::floor(length)) throw Error("months must be whole");
  const long double result = monthly ? add_months(micros, length) : micros + (length * 1e6L);
  if (result < datetime_micros("0001-01-01") || result >= datetime_micros("9999-12-31"))
    throw Error("the result is beyond the calendar");
  return result;
}

}  // namespace

bool at_present(const Tokens& tokens) {
  return at_any(tokens, {"CURRENT_DATE", "CURRENT_TIMESTAMP", "LOCALTIMESTAMP"}) ||
         (at_any(tokens, {"NOW", "CURDATE", "UTC_TIMESTAMP"}) && tokens.at("(", 1));
}

std::string read_present(Tokens& tokens) {
  const bool date = at_any(tokens, {"CURRENT_DATE", "CURDATE"});
  tokens.take();
  if (tokens.accept("(")) tokens.expect(")");
  return format_timestamp(tokens.now()).substr(0, date ? kDateLength : std::string::npos);
}

Cell add_interval(Tokens& tokens, const Cell& moment, int sign) {
  const size_t begin = tokens.peek().begin;
  if (tokens.accept("-")) sign = -sign;
  Strings words = split(lower(tokens.take().text), ' ');
  std::erase(words, "");
  if (words.size() == 1) words.push_back(lower(tokens.take().text));
  if (!moment) return std::nullopt;
  try {
    auto micros = datetime_micros(*moment);
    if (!micros || !is_finite_position(*micros) || std::abs(*micros) > kLargestAmount * 1e6L)
      throw Error("an interval is added to a date or a time, not to " + in_quotes(*moment));
    words.resize(std::max<size_t>(2, words.size() + (words.size() % 2)));
    for (size_t i = 0; i < words.size(); i += 2) micros = shifted(*micros, words[i], words[i + 1], sign);
    return format_datetime(*micros);
  } catch (const Error& error) {
    tokens.fail(error.what(), begin);
  }
}

}  // namespace histkeeper
