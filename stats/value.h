// Values travel as canonical text: integers and decimals as digits, doubles in their shortest form, times with six
// fractional digits, ENUM and SET by label, and binary strings as 0x and hexadecimal digits.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/names.h"

namespace histkeeper {

enum class DataType : uint8_t { Int, Uint, Double, Decimal, Datetime, Date, Time, Enum, Set, String };
constexpr EnumNames<DataType, 10> kDataTypeNames{
    {"int", "uint", "double", "decimal", "datetime", "date", "time", "enum", "set", "string"}};

constexpr bool is_integer(DataType type) { return type == DataType::Int || type == DataType::Uint; }
constexpr bool is_number(DataType type) {
  return is_integer(type) || type == DataType::Double || type == DataType::Decimal;
}

// MySQL's collation ids: what it writes for values that are not text, for bytes, and for code-point order.
constexpr int kNumericCollation = 8;
constexpr int kBinaryCollation = 63;
constexpr int kCodePointCollation = 46;

struct ValueType {
  DataType data_type = DataType::String;
  int collation_id = kNumericCollation;
  int scale = 0;          // fractional digits of a decimal or a time
  Strings labels;         // of an ENUM or SET, in their order
  size_t max_length = 0;  // characters kept of a text; 0 when the type is not free text

  bool is_binary() const { return data_type == DataType::String && collation_id == kBinaryCollation; }
  bool is_number() const { return histkeeper::is_number(data_type); }
  bool is_temporal() const {
    return data_type == DataType::Datetime || data_type == DataType::Date || data_type == DataType::Time;
  }
  bool operator==(const ValueType&) const = default;
};

// Values whose text is kept elsewhere. A list of strings converts to it, for as long as that list lives.
struct ValueViews : std::vector<std::string_view> {
  using vector::vector;
  ValueViews(const Strings& values) : vector(values.begin(), values.end()) {}
  Strings copies() const { return {begin(), end()}; }
};

// Dense ranks from 0: equal values share one. This is how a server's collation reaches the pure code.
using Ranks = std::vector<uint32_t>;
using Ranker = std::function<Ranks(const ValueViews&)>;

// Right for every type but collated text, which it orders by bytes. Throws Error for a value not of the type.
Ranker local_ranker(const ValueType& type);
// The same, for values of a type other than text whose `positions` are known.
Ranks rank_by_position(const ValueType& type, const ValueViews& values, const std::vector<long double>& places);
// Renumbers ranks so that they leave no gaps.
Ranks without_gaps(const Ranks& ranks);
// Ranks by the byte order of the keys.
Ranks rank_by_bytes(const std::vector<std::string_view>& keys);
// Ranks by the byte order of `key(value)`.
Ranks rank_by_key(const Strings& values, const std::function<std::string(const std::string&)>& key);

// Brings a server's or a person's spelling to the canonical one. Throws Error for a value not of the type.
std::string canonical(const ValueType& type, std::string_view text);

// The value as people read it. A time loses its fraction if that is 0.
std::string display_value(DataType type, const std::string& value);

// A place on the number line (microseconds for times, days for dates, ordinals for labels); nothing for strings.
// NaN and the infinities lie beyond every finite value. Throws Error for a value not of the type.
std::optional<long double> position(const ValueType& type, std::string_view value);
// The position of each value, which is 0 for a string.
std::vector<long double> positions(const ValueType& type, const ValueViews& values);
bool is_finite_position(long double place);
// The distance between neighbouring values; 0 when there is always another between two.
long double step_size(const ValueType& type);
// The canonical text of an integer, date, time or label at a position.
std::string value_at(const ValueType& type, long double place);
// The value just above (+1) or below (-1), where there is one. For text it is a guess that a Ranker must confirm.
std::optional<std::string> neighbour(const ValueType& type, const std::string& value, int direction);

}  // namespace histkeeper
