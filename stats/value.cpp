#include "stats/value.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "stats/calendar.h"

namespace histkeeper {
namespace {

// Above every finite double and every practical decimal, yet safe to subtract.
constexpr long double kInfinitePosition = 1e4000L;

[[noreturn]] void reject_value(const ValueType& type, std::string_view text) {
  throw Error(fmt::format("{} is not a value of type {}", in_quotes(text), kDataTypeNames(type.data_type)));
}

std::optional<long double> special_position(std::string_view text) {
  if (text == "NaN") return 2 * kInfinitePosition;
  if (text == "Infinity" || text == "infinity") return kInfinitePosition;
  if (text == "-Infinity" || text == "-infinity") return -kInfinitePosition;
  return std::nullopt;
}

std::optional<long double> number_position(std::string_view text) {
  if (const auto whole = parse_number<int64_t>(text)) return *whole;
  if (const auto whole = parse_number<uint64_t>(text)) return *whole;
  if (text.find_first_not_of("0123456789+-.eE") != std::string_view::npos) return std::nullopt;
  if (const auto real = parse_number<double>(text)) return *real;
  return parse_number<long double>(text);
}

std::optional<long double> label_position(const ValueType& type, std::string_view text) {
  const auto index = [&](std::string_view label) {
    return static_cast<size_t>(std::find(type.labels.begin(), type.labels.end(), label) - type.labels.begin());
  };
  if (type.data_type == DataType::Enum && index(text) < type.labels.size()) return index(text) + 1;
  if (text.empty()) return 0;
  if (type.data_type == DataType::Enum) return std::nullopt;
  uint64_t members = 0;
  for (const std::string& label : split(text, ',')) {
    if (index(label) >= std::min<size_t>(type.labels.size(), 64)) return std::nullopt;
    members |= uint64_t{1} << index(label);
  }
  return members;
}

// Orders plain decimals whose positions are equal, by the digits that a position cannot hold.
int compare_digits(std::string_view a, std::string_view b) {
  if (a.find_first_of("eE") != std::string_view::npos || b.find_first_of("eE") != std::string_view::npos) return 0;
  const int sign = a.starts_with('-') ? -1 : 1;
  const auto parts = [](std::string_view text) {
    text.remove_prefix(std::min(text.find_first_not_of("-0"), text.size()));
    const size_t point = std::min(text.find('.'), text.size());
    const std::string_view fraction = text.substr(std::min(point + 1, text.size()));
    return std::tuple(point, text.substr(0, point), fraction.substr(0, fraction.find_last_not_of('0') + 1));
  };
  if (parts(a) == parts(b)) return 0;
  return parts(a) < parts(b) ? -sign : sign;
}

// `lead` gives each value a number that ascends with it. `compare` is asked only where those are equal, which spares
// most comparisons a look at the values.
template <class Lead, class Compare>
Ranks dense_ranks(size_t count, Lead lead, Compare compare) {
  using Entry = std::pair<decltype(lead(0)), uint32_t>;
  std::vector<Entry> order;
  order.reserve(count);
  for (uint32_t i = 0; i < count; ++i) order.emplace_back(lead(i), i);
  const auto is_below = [&](const Entry& a, const Entry& b) {
    return a.first != b.first ? a.first < b.first : compare(a.second, b.second) < 0;
  };
  // A merge sort is quick on values that follow the key, and so come nearly in order.
  std::stable_sort(order.begin(), order.end(), is_below);
  Ranks ranks(count);
  for (size_t i = 1; i < count; ++i)
    ranks[order[i].second] = ranks[order[i - 1].second] + (is_below(order[i - 1], order[i]) ? 1 : 0);
  return ranks;
}

// Servers send times in the canonical form, apart from some of the fractional digits. Nothing for any other text.
std::optional<std::string> completed_datetime(std::string_view text) {
  constexpr std::string_view kForm = "0000-00-00 00:00:00.000000";
  constexpr size_t kWholeSeconds = 19;
  const auto fits = [](char given, char form) { return form == '0' ? given >= '0' && given <= '9' : given == form; };
  if (text.size() < kWholeSeconds || !std::ranges::equal(text, kForm.substr(0, text.size()), fits)) return std::nullopt;
  const auto field = [&](size_t at) { return (10 * (text[at] - '0')) + (text[at + 1] - '0'); };
  if (field(5) > 12 || field(8) > 31 || field(11) > 23 || field(14) > 59 || field(17) > 59) return std::nullopt;
  return std::string(kForm).replace(0, text.size(), text);
}

std::string canonical_datetime(std::string_view text, long double place) {
  // Zero dates and years BC have no place on the calendar that could be printed back.
  std::string printed = format_datetime(place);
  if (text.ends_with(" BC")) return std::string(text);
  const std::string_view date = text.substr(0, text.find_first_of(" T"));
  if (date.size() != 10 || printed.starts_with(date)) return printed;
  return fmt::format("{} {}", date, format_time(text.size() > 10 ? time_micros(text.substr(11)).value_or(0) : 0));
}

// Whether the text is a number of usual length, with nothing but a sign, digits and a decimal point.
bool is_plain_number(std::string_view text) {
  constexpr size_t kUsualLength = 100;
  const auto skip_digits = [&] {
    const auto* const end = std::ranges::find_if(text, [](char c) { return c < '0' || c > '9'; });
    const auto digits = static_cast<size_t>(end - text.begin());
    text.remove_prefix(digits);
    return digits > 0 && digits < kUsualLength;
  };
  if (text.starts_with('-')) text.remove_prefix(1);
  if (!skip_digits()) return false;
  if (!text.starts_with('.')) return text.empty();
  text.remove_prefix(1);
  return skip_digits() && text.empty();
}

std::string without_leading_zeros(std::string_view text) {
  const size_t start = text.starts_with('-') ? 1 : 0;
  size_t first = start;
  while (first + 1 < text.size() && text[first] == '0' && text[first + 1] >= '0' && text[first + 1] <= '9') ++first;
  return first == start ? std::string(text) : std::string(text.substr(0, start)).append(text.substr(first));
}

}  // namespace

bool is_finite_position(long double place) { return std::abs(place) < kInfinitePosition; }

std::optional<long double> position(const ValueType& type, std::string_view value) {
  if (type.data_type == DataType::String) return std::nullopt;
  std::optional<long double> place;
  if (!type.is_number() && !type.is_temporal()) {
    place = label_position(type, value);
  } else if (const auto special = special_position(value)) {
    place = special;
  } else if (type.is_number()) {
    place = number_position(value);
  } else if (type.data_type == DataType::Time) {
    place = time_micros(value);
  } else if (const auto micros = datetime_micros(value)) {
    place = type.data_type == DataType::Date ? *micros / kMicrosPerDay : *micros;
  }
  if (!place) reject_value(type, value);
  return place;
}

std::string canonical(const ValueType& type, std::string_view text) {
  // Most sampled values are such numbers or times, and need not be parsed.
  if (type.is_number() && type.data_type != DataType::Double && is_plain_number(text))
    return without_leading_zeros(text);
  if (auto time = type.data_type == DataType::Datetime ? completed_datetime(text) : std::nullopt)
    return std::move(*time);
  const auto place = position(type, text);
  if (!place || !is_finite_position(*place)) return std::string(text);
  switch (type.data_type) {
    case DataType::Int:
    case DataType::Uint:
    case DataType::Decimal:
      return without_leading_zeros(text);
    case DataType::Double:
      return fmt::format("{}", *place == 0 ? 0.0 : static_cast<double>(*place));
    case DataType::Datetime:
      return canonical_datetime(text, *place);
    case DataType::Time:
      return value_at(type, *place);
    default:
      return std::string(text);
  }
}

std::string display_value(DataType type, const std::string& value) {
  const bool whole_second = (type == DataType::Datetime || type == DataType::Time) && value.ends_with(".000000");
  return whole_second ? value.substr(0, value.size() - 7) : value;
}

long double step_size(const ValueType& type) {
  switch (type.data_type) {
    case DataType::Double:
    case DataType::String:
      return 0;
    case DataType::Decimal:
      return std::pow(10.0L, -type.scale);
    case DataType::Datetime:
    case DataType::Time:
      return std::round(std::pow(10.0L, 6 - type.scale));
    default:
      return 1;
  }
}

std::string value_at(const ValueType& type, long double place) {
  switch (type.data_type) {
    case DataType::Datetime:
      return format_datetime(place);
    case DataType::Date: {
      const std::string text = format_datetime(place * kMicrosPerDay);
      return text.substr(0, text.find(' '));
    }
    case DataType::Time:
      return format_time(static_cast<int64_t>(place));
    case DataType::Enum:
      if (place < 0 || place > static_cast<long double>(type.labels.size()))
        reject_value(type, fmt::format("{}", place));
      return place < 1 ? "" : type.labels[static_cast<size_t>(place) - 1];
    case DataType::Set: {
      if (place < 0 || place >= std::ldexp(1.0L, static_cast<int>(std::min<size_t>(type.labels.size(), 64)))) {
        reject_value(type, fmt::format("{}", place));
      }
      Strings members;
      for (size_t i = 0; i < std::min<size_t>(type.labels.size(), 64); ++i) {
        if (((static_cast<uint64_t>(place) >> i) & 1U) != 0) members.push_back(type.labels[i]);
      }
      return join(members, ",");
    }
    case DataType::Double:
      return fmt::format("{}", static_cast<double>(place));
    default:
      return fmt::format("{:.{}f}", std::abs(place) < step_size(type) / 2 ? 0 : place, type.scale);
  }
}

std::optional<std::string> neighbour(const ValueType& type, const std::string& value, int direction) {
  const auto place = position(type, value);
  if (!place) {
    const size_t length = type.is_binary() ? (value.size() / 2) - 1 : count_characters(value);
    if (direction < 0 || length >= type.max_length) return std::nullopt;
    // "!" is the first visible character; a space would be ignored under PAD SPACE.
    return value + (type.is_binary() ? "00" : "!");
  }
  if (!is_finite_position(*place)) return std::nullopt;
  if (type.data_type == DataType::Double) {
    // A step of a float's size survives storage in a single-precision column.
    const auto next = std::nextafter(static_cast<float>(*place),
                                     static_cast<float>(direction) * std::numeric_limits<float>::infinity());
    if (!std::isfinite(next) || !std::isfinite(static_cast<float>(*place))) return std::nullopt;
    return value_at(type, std::abs(next) < std::numeric_limits<float>::min() ? direction * 1e-37L : next);
  }
  const long double next = *place + (direction * step_size(type));
  if (!type.is_number() && !type.is_temporal()) {
    const auto count = static_cast<long double>(type.labels.size());
    if (next < 0 || next > (type.data_type == DataType::Enum ? count : std::pow(2.0L, count) - 1)) return std::nullopt;
  }
  // Servers reject the days just after a zero date.
  constexpr long double kYearOneDays = -719162;
  if (type.data_type == DataType::Date && next < kYearOneDays) return std::nullopt;
  if (type.data_type == DataType::Datetime && next < kYearOneDays * kMicrosPerDay) return std::nullopt;
  return value_at(type, next);
}

Ranks without_gaps(const Ranks& ranks) {
  return dense_ranks(ranks.size(), [&](size_t i) { return ranks[i]; }, [](size_t /*a*/, size_t /*b*/) { return 0; });
}

Ranks rank_by_bytes(const std::vector<std::string_view>& keys) {
  size_t shared = keys.empty() ? 0 : keys.front().size();
  for (const std::string_view key : keys)
    shared = static_cast<size_t>(std::ranges::mismatch(key.substr(0, shared), keys.front()).in1 - key.begin());
  const auto first_bytes = [&](size_t i) {
    uint64_t bytes = 0;
    for (size_t at = shared; at < shared + sizeof bytes; ++at)
      bytes = (bytes << 8U) | (at < keys[i].size() ? static_cast<unsigned char>(keys[i][at]) : 0U);
    return bytes;
  };
  return dense_ranks(keys.size(), first_bytes, [&](size_t a, size_t b) { return keys[a].compare(keys[b]); });
}

Ranks rank_by_key(const Strings& values, const std::function<std::string(const std::string&)>& key) {
  Strings keys;
  keys.reserve(values.size());
  for (const std::string& value : values) keys.push_back(key(value));
  return rank_by_bytes({keys.begin(), keys.end()});
}

std::vector<long double> positions(const ValueType& type, const ValueViews& values) {
  std::vector<long double> places;
  places.reserve(values.size());
  for (const std::string_view value : values) places.push_back(position(type, value).value_or(0));
  return places;
}

Ranks rank_by_position(const ValueType& type, const ValueViews& values, const std::vector<long double>& places) {
  constexpr long double kLargest = std::numeric_limits<double>::max();
  const auto rounded = [&](size_t i) { return static_cast<double>(std::clamp(places[i], -kLargest, kLargest)); };
  return dense_ranks(values.size(), rounded, [&](size_t a, size_t b) {
    if (places[a] != places[b]) return places[a] < places[b] ? -1 : 1;
    if (type.data_type == DataType::Decimal) return compare_digits(values[a], values[b]);
    return type.is_temporal() ? values[a].compare(values[b]) : 0;
  });
}

Ranker local_ranker(const ValueType& type) {
  return [type](const ValueViews& values) {
    return type.data_type == DataType::String ? rank_by_bytes(values)
                                              : rank_by_position(type, values, positions(type, values));
  };
}

}  // namespace histkeeper
