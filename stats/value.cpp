#include "stats/value.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <memory>
#include <numeric>
#include <unordered_map>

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

template <class Compare>
Ranks dense_ranks(size_t count, Compare compare) {
  Ranks order(count);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](uint32_t a, uint32_t b) { return compare(a, b) < 0; });
  Ranks ranks(count);
  for (size_t i = 1; i < count; ++i)
    ranks[order[i]] = ranks[order[i - 1]] + (compare(order[i - 1], order[i]) == 0 ? 0 : 1);
  return ranks;
}

std::string canonical_datetime(std::string_view text, long double place) {
  // Zero dates and years BC have no place on the calendar that could be printed back.
  std::string printed = format_datetime(place);
  if (text.ends_with(" BC")) return std::string(text);
  const std::string_view date = text.substr(0, text.find_first_of(" T"));
  if (date.size() != 10 || printed.starts_with(date)) return printed;
  return fmt::format("{} {}", date, format_time(text.size() > 10 ? time_micros(text.substr(11)).value_or(0) : 0));
}

std::string without_leading_zeros(std::string_view text) {
  const size_t start = text.starts_with('-') ? 1 : 0;
  size_t first = start;
  while (first + 1 < text.size() && text[first] == '0' && text[first + 1] >= '0' && text[first + 1] <= '9') ++first;
  return std::string(text.substr(0, start)).append(text.substr(first));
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

Ranks rank_by_key(const Strings& values, const std::function<std::string(const std::string&)>& key) {
  Strings keys;
  keys.reserve(values.size());
  for (const std::string& value : values) keys.push_back(key(value));
  return dense_ranks(keys.size(), [&](size_t a, size_t b) { return keys[a].compare(keys[b]); });
}

Ranker remembering_ranker(Ranker ranker, Strings values) {
  auto known = std::make_shared<std::unordered_map<std::string, uint32_t>>();
  known->reserve(values.size());
  std::erase_if(values, [&](const std::string& value) { return !known->try_emplace(value).second; });
  const Ranks all = values.empty() ? Ranks{} : ranker(values);
  for (size_t i = 0; i < values.size(); ++i) (*known)[values[i]] = all[i];
  return [ranker = std::move(ranker), known](const Strings& asked) {
    Ranks ranks;
    Ranks dense(known->size() + 1);
    for (const std::string& value : asked) {
      const auto found = known->find(value);
      if (found == known->end()) return ranker(asked);
      dense[ranks.emplace_back(found->second) + 1] = 1;
    }
    std::partial_sum(dense.begin(), dense.end(), dense.begin());
    for (uint32_t& rank : ranks) rank = dense[rank];
    return ranks;
  };
}

Ranker local_ranker(const ValueType& type) {
  return [type](const Strings& values) {
    std::vector<long double> places;
    places.reserve(values.size());
    for (const std::string& value : values) places.push_back(position(type, value).value_or(0));
    return dense_ranks(values.size(), [&](size_t a, size_t b) {
      if (places[a] != places[b]) return places[a] < places[b] ? -1 : 1;
      if (type.data_type == DataType::Decimal) return compare_digits(values[a], values[b]);
      return type.is_temporal() || type.data_type == DataType::String ? values[a].compare(values[b]) : 0;
    });
  };
}

}  // namespace histkeeper
