#include "collectors/mysql/exact_number.h"

#include <fmt/format.h>

#include <cmath>

#include "base/text.h"

namespace histkeeper {
namespace {

double power_of_ten(int exponent) { return parse_number<double>(fmt::format("1e{}", exponent)).value_or(0); }

// The parser turns the digits into a double, and then scales that by a power of ten.
double as_mysql_reads(int64_t digits, int exponent) {
  constexpr int kLargestExponent = 308;
  const auto value = static_cast<double>(digits);
  if (exponent >= 0) return value * power_of_ten(exponent);
  if (exponent >= -kLargestExponent) return value / power_of_ten(-exponent);
  return value / power_of_ten(kLargestExponent) / power_of_ten(-exponent - kLargestExponent);
}

}  // namespace

Json exact_number(double value) {
  // From the digits that a double always keeps, to the most that fit into the parser's integer.
  constexpr int kFewestDigits = 15;
  constexpr int kMostDigits = 19;
  if (value == 0 || !std::isfinite(value)) return value;
  for (int length = kFewestDigits; length <= kMostDigits; ++length) {
    const Strings parts = split(replace_all(fmt::format("{:.{}e}", value, length - 1), "+", ""), 'e');
    const int exponent = parse_number<int>(parts.at(1)).value_or(0) - (length - 1);
    const auto nearest = parse_number<int64_t>(replace_all(parts.at(0), ".", ""));
    if (!nearest || std::abs(*nearest) > INT64_MAX - INT32_MAX) break;
    // Other digits within half a step of the double still mean it, but may be rounded in the other direction.
    const int64_t half_step = std::abs(*nearest) >> 54;
    for (const int64_t offset : {int64_t{0}, half_step, -half_step, 2 * half_step, -2 * half_step}) {
      const std::string text = fmt::format("{}e{}", *nearest + offset, exponent);
      if (as_mysql_reads(*nearest + offset, exponent) == value && parse_number<double>(text) == value)
        return Json::number(text);
    }
  }
  return value;
}

}  // namespace histkeeper
