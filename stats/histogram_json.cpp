#include <fmt/format.h>

#include <cmath>

#include "stats/histogram.h"
#include "stats/histogram_json.h"

namespace histkeeper {
namespace {

constexpr std::string_view kOpaquePrefix = "base64:type";

bool is_json_number(std::string_view text) {
  if (text.starts_with('-')) text.remove_prefix(1);
  const auto digit = [&](size_t at) { return at < text.size() && text[at] >= '0' && text[at] <= '9'; };
  const size_t point = text.find('.');
  return digit(0) && !(text[0] == '0' && digit(1)) && (point == std::string_view::npos || digit(point + 1)) &&
         parse_number<double>(text);
}

Json value_to_json(DataType type, const std::string& value) {
  if (!is_number(type) || !is_json_number(value)) return value;
  return type == DataType::Double ? Json(parse_number<double>(value).value_or(0)) : Json::number(value);
}

int read_integer(const Json& json) {
  const double number = json.as_number();
  if (number < 0 || number > 1e6 || number != std::floor(number))
    throw Error(json.text() + " is not a small whole number");
  return static_cast<int>(number);
}

// Runs `read`, and has its error say where in the JSON that was.
template <class Read>
auto within(const std::string& place, Read read) {
  try {
    return read();
  } catch (const Error& error) {
    throw Error(place + ": " + error.what());
  }
}

// Collects MySQL's opaque strings, so that one call can decode them all.
class ValueReader {
 public:
  ValueReader(const Histogram& histogram, const ValueType* column_type) : labelled_(column_type != nullptr) {
    type_.data_type = histogram.data_type;
    type_.collation_id = histogram.collation_id;
    if (column_type != nullptr) type_.labels = column_type->labels;
  }

  void read(const Json& json, std::string& target) {
    const std::string& text = json.text();
    if (type_.data_type == DataType::Enum || type_.data_type == DataType::Set) {
      target = labelled_ && json.kind() == Json::Kind::Number
                   ? value_at(type_, position({.data_type = DataType::Uint}, text).value_or(0))
                   : text;
    } else if (labelled_ && type_.data_type == DataType::String && text.starts_with(kOpaquePrefix)) {
      target = from_base64(text.substr(text.rfind(':') + 1));
      opaque_.push_back(&target);
    } else {
      target = canonical(type_, text);
    }
  }

  void decode_strings(const TextDecoder& decode) {
    Strings values;
    for (const std::string* bytes : opaque_) values.push_back(type_.is_binary() ? "0x" + to_hex(*bytes) : *bytes);
    if (decode && !type_.is_binary() && !values.empty()) values = decode(values, type_.collation_id);
    for (size_t i = 0; i < opaque_.size(); ++i) *opaque_[i] = valid_utf8(values[i]);
  }

 private:
  bool labelled_;
  ValueType type_;
  std::vector<std::string*> opaque_;
};

}  // namespace

Json to_json(const Histogram& histogram) {
  Json buckets = Json::array_of(histogram.buckets, [&](const Bucket& bucket) {
    Json lower = value_to_json(histogram.data_type, bucket.lower);
    if (histogram.singleton) return Json::array({lower, bucket.cumulative});
    return Json::array({lower, value_to_json(histogram.data_type, bucket.upper), bucket.cumulative,
                        static_cast<uint64_t>(bucket.distinct)});
  });
  return Json::object({{"data-type", kDataTypeNames(histogram.data_type)},
                       {"histogram-type", histogram.kind_name()},
                       {"null-values", histogram.null_share},
                       {"collation-id", histogram.collation_id},
                       {"last-updated", histogram.last_updated},
                       {"sampling-rate", histogram.sampling_rate},
                       {"number-of-buckets-specified", histogram.buckets_specified}})
      .set("buckets", std::move(buckets));
}

Histogram histogram_from_json(const Json& json, const ValueType* type, const TextDecoder& decode) {
  Histogram histogram;
  const auto member = [&](const char* key, auto convert) {
    const Json& value = json.at(key);
    return within(key, [&] { return std::invoke(convert, value); });
  };
  histogram.singleton = member("histogram-type", [](const Json& kind) {
    if (kind.text() != "singleton" && kind.text() != "equi-height")
      throw Error(in_quotes(kind.text()) + " is not singleton or equi-height");
    return kind.text() == "singleton";
  });
  histogram.data_type = member("data-type", [](const Json& name) { return kDataTypeNames.parse(name.text()); });
  histogram.collation_id = member(json.find("charset-id") != nullptr ? "charset-id" : "collation-id", read_integer);
  histogram.buckets_specified = member("number-of-buckets-specified", read_integer);
  histogram.null_share = member("null-values", &Json::as_number);
  histogram.sampling_rate = member("sampling-rate", &Json::as_number);
  histogram.last_updated = member("last-updated", &Json::text);

  const std::vector<Json>& rows = *member("buckets", [](const Json& buckets) { return &buckets.items(); });
  const size_t width = histogram.singleton ? 2 : 4;
  histogram.buckets.resize(rows.size());
  ValueReader reader(histogram, type);
  for (size_t i = 0; i < rows.size(); ++i) {
    const std::string place = fmt::format("buckets[{}]", i);
    const std::vector<Json>& fields = *within(place, [&] { return &rows[i].items(); });
    if (fields.size() != width)
      throw Error(fmt::format("bucket {} has {} fields, not {}", i + 1, fields.size(), width));
    Bucket& bucket = histogram.buckets[i];
    within(place, [&] {
      reader.read(fields[0], bucket.lower);
      reader.read(fields[histogram.singleton ? 0 : 1], bucket.upper);
      bucket.cumulative = fields[histogram.singleton ? 1 : 2].as_number();
      bucket.distinct = histogram.singleton ? 1 : std::round(fields[3].as_number());
    });
  }
  reader.decode_strings(decode);
  validate(histogram);
  return histogram;
}

}  // namespace histkeeper
