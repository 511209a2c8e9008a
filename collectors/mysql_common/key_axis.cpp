#include "collectors/mysql_common/key_axis.h"

#include <algorithm>
#include <cmath>

namespace histkeeper {
namespace {

// Digits that fit a long double's 64 bits in any of the alphabets.
constexpr size_t kAxisDigits = 8;

// Reads what follows the common prefix as a number written in the narrowest alphabet that fits.
std::string text_between(const std::string& low, const std::string& high, double fraction, bool fold_case) {
  const std::string from = fold_case ? lower(low) : low;
  const std::string to = fold_case ? lower(high) : high;
  auto prefix = static_cast<size_t>(std::mismatch(from.begin(), from.end(), to.begin(), to.end()).first - from.begin());
  const std::string head = from.substr(prefix, 3) + to.substr(prefix, 3);
  std::string alphabet;
  for (char c = ' '; c <= '~'; ++c) {
    if (!fold_case || std::isalnum(c) == 0 || std::isupper(c) == 0) alphabet += c;
  }
  const std::string letters = replace_all(head, "-", "");
  for (const char* narrow :
       {"0123456789abcdefghijklmnopqrstuvwxyz", "0123456789abcdef", "0123456789ABCDEF", "0123456789"}) {
    if (letters.find_first_not_of(narrow) == std::string::npos) alphabet = narrow;
  }
  const auto radix = static_cast<long double>(alphabet.size());
  size_t digits = 0;  // a separator that both have, as in a UUID, ends the number
  while (digits < kAxisDigits && prefix + digits < std::max(from.size(), to.size())) {
    const size_t at = prefix + digits;
    if (at < std::min(from.size(), to.size()) && from[at] == to[at] && alphabet.find(from[at]) == std::string::npos)
      break;
    ++digits;
  }
  const auto number = [&](const std::string& text) {
    long double value = 0;
    for (size_t at = prefix; at < prefix + digits; ++at) {
      const auto digit =
          at < text.size() ? std::lower_bound(alphabet.begin(), alphabet.end() - 1, text[at]) : alphabet.begin();
      value = (value * radix) + static_cast<long double>(digit - alphabet.begin());
    }
    return value;
  };
  long double value = std::floor(number(from) + ((number(to) - number(from)) * fraction));
  std::string middle(digits, ' ');
  for (size_t at = digits; at-- > 0; value = std::floor(value / radix))
    middle[at] = alphabet[static_cast<size_t>(std::fmod(value, radix))];
  return from.substr(0, prefix) + middle + from.substr(std::min(from.size(), prefix + digits));
}

// MariaDB stores a UUID of version 1 to 5 with its last group first.
std::string uuid_between(const std::string& low, const std::string& high, double fraction) {
  constexpr size_t kVersionAt = 14;
  constexpr size_t kLastGroupAt = 24;
  if (low.at(kVersionAt) > '5' || low.substr(kLastGroupAt) == high.substr(kLastGroupAt))
    return text_between(low, high, fraction, true);
  return low.substr(0, kLastGroupAt) +
         text_between(low.substr(kLastGroupAt), high.substr(kLastGroupAt), fraction, true);
}

}  // namespace

bool can_cut_key(const Column& column) {
  return !contains({"enum", "set", "bit", "year", "float", "inet4", "inet6"}, column.base_type);
}

std::optional<std::string> key_between(const Column& column, const std::string& low, const std::string& high,
                                       double fraction) {
  const ValueType& type = column.type;
  if (const auto from = position(type, low)) {
    const long double offset = (position(type, high).value_or(0) - *from) * fraction;
    const long double step = step_size(type);
    return value_at(type, *from + (step > 0 ? std::floor(offset / step) * step : offset));
  }
  if (column.base_type == "uuid") return uuid_between(low, high, fraction);
  std::string middle = text_between(low, high, fraction, column.collation.ends_with("_ci"));
  if (type.is_binary()) {
    const bool hex = middle.find_first_not_of("0123456789ABCDEF", 2) == std::string::npos;
    if (!hex) return std::nullopt;
    return middle.size() % 2 == 0 ? middle : middle + "0";
  }
  if (valid_utf8(middle) != middle) return std::nullopt;
  return middle;
}

}  // namespace histkeeper
