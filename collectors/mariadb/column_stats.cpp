#include "collectors/mariadb/column_stats.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "stats/construction/calendar_cuts.h"

namespace histkeeper {
namespace {

// The minimum and maximum hold 255 bytes, in a character set of up to 4 bytes a character.
constexpr size_t kExtremeCharacters = 63;
// Each unit costs two more buckets in what is loaded.
constexpr CalendarCuts kCalendarCuts{.most_units = 1200, .before_jumps = true};

bool bounds_are_hex(const Column& column) { return column.type.is_binary() || column.base_type == "bit"; }

std::string bound_hex(const Column& column, const std::string& value) {
  if (column.type.is_binary()) return value.substr(2);
  const size_t bits = parse_number<size_t>(column.sql_type.substr(4, column.sql_type.size() - 5)).value_or(64);
  return fmt::format("{:0{}X}", parse_number<uint64_t>(value).value_or(0), (bits + 7) / 8 * 2);
}

// The server warns of more fractional digits than the column has.
std::string bound_text(const Column& column, const std::string& value) {
  const ValueType& type = column.type;
  if (column.base_type == "year" && value == "0") return "0000";  // "0" would mean 2000
  if (type.data_type != DataType::Datetime && type.data_type != DataType::Time) return value;
  return value.substr(0, value.find('.') + (type.scale > 0 ? static_cast<size_t>(type.scale) + 1 : 0));
}

std::string extreme_text(const Column& column, const std::string& value) {
  if (column.type.is_binary()) return from_hex(value.substr(2));
  return column.type.max_length > 0 ? std::string(first_characters(value, kExtremeCharacters))
                                    : bound_text(column, value);
}

std::string read_bytes_as_value(const Column& column, const std::string& bytes) {
  if (column.type.is_binary()) return "0x" + to_hex(bytes);
  return canonical(column.type, valid_utf8(bytes));
}

std::optional<std::string> read_bound(const Json& bucket, const std::string& key, const Column& column) {
  const Json* hex = bucket.find(key + "_hex");
  const Json* text = bucket.find(key);
  if (hex == nullptr && text == nullptr) return std::nullopt;
  const std::string bytes = hex != nullptr ? from_hex(hex->text()) : text->text();
  if (column.base_type != "bit") return read_bytes_as_value(column, bytes);
  uint64_t bits = 0;
  for (const char byte : bytes) bits = (bits << 8U) | static_cast<unsigned char>(byte);
  return std::to_string(bits);
}

// As the server interpolates it: a date or time is the number YYYYMMDD or YYYYMMDDhhmmss.
std::optional<long double> server_position(const ValueType& type, std::string value) {
  if (type.data_type == DataType::String) return std::nullopt;
  if (type.data_type != DataType::Date && type.data_type != DataType::Datetime) return position(type, value);
  std::erase_if(value, [](char c) { return c == '-' || c == ' ' || c == ':'; });
  return parse_number<long double>(value);
}

// The server spreads a bucket's rows up to the next one's start, which matters where the gap is wide beside the bucket.
bool precedes_gap(const Bucket& bucket, const Bucket& next, const ValueType& type) {
  const auto lower = server_position(type, bucket.lower);
  const auto upper = server_position(type, bucket.upper);
  const auto beyond = server_position(type, next.lower);
  // A time's step is in microseconds, and its number counts seconds.
  const long double step = type.data_type == DataType::Datetime ? step_size(type) / 1e6L : step_size(type);
  return lower && upper && beyond && *beyond - *upper - step > *upper - *lower;
}

// A bucket runs up to the next one's start, so its upper bound is the value below that.
void read_json_buckets(const Json& json, const Column& column, const Ranker& ranker, Histogram& histogram) {
  double cumulative = 0;
  for (const Json& entry : json.at("histogram_hb").items()) {
    const std::string start = read_bound(entry, "start", column).value_or("");
    if (!histogram.buckets.empty() && histogram.buckets.back().distinct > 1) {
      Bucket& before = histogram.buckets.back();
      before.upper = neighbour(column.type, start, -1).value_or(before.lower);
    }
    cumulative += std::max(entry.at("size").as_number(), 1e-12);
    histogram.buckets.push_back({start, read_bound(entry, "end", column).value_or(start), cumulative,
                                 std::max(1.0, entry.at("ndv").as_number())});
  }
  histogram.singleton = std::all_of(histogram.buckets.begin(), histogram.buckets.end(),
                                    [](const Bucket& b) { return b.is_single_value(); });
  merge_overlaps(histogram, ranker);
  if (const Json* collected = json.find("collected_at")) histogram.last_updated = collected->text() + ".000000";
}

// The binary types give each cut as a fraction of the way from the minimum to the maximum.
void read_binary_buckets(const ColumnStats& stats, const Column& column, double distinct, const Ranker& ranker,
                         Histogram& histogram) {
  const std::string low = read_bytes_as_value(column, stats.min_value.value_or(""));
  const std::string high = read_bytes_as_value(column, stats.max_value.value_or(""));
  const size_t width = stats.hist_type == "DOUBLE_PREC_HB" ? 2 : 1;
  const auto from = position(column.type, low);
  Strings cuts;
  for (size_t at = 0; from && at + width <= stats.histogram.size(); at += width) {
    const auto byte = [&](size_t i) { return static_cast<unsigned char>(stats.histogram[at + i]); };
    const long double fraction = width == 2 ? (byte(0) + (256 * byte(1))) / 65535.0L : byte(0) / 255.0L;
    const long double offset = (position(column.type, high).value_or(0) - *from) * fraction;
    const long double step = step_size(column.type);
    cuts.push_back(value_at(column.type, *from + (step > 0 ? std::round(offset / step) * step : offset)));
  }
  cuts.push_back(high);
  std::string start = low;
  for (const std::string& cut : cuts) {
    const auto cumulative = static_cast<double>(histogram.buckets.size() + 1);
    if (!histogram.buckets.empty() && histogram.buckets.back().upper == cut) {
      // A cut repeats where one value fills a whole bucket.
      Bucket& before = histogram.buckets.back();
      if (before.lower != cut) before.upper = neighbour(column.type, cut, -1).value_or(cut);
      histogram.buckets.push_back({cut, cut, cumulative, 1});
    } else {
      histogram.buckets.push_back(
          {start, cut, cumulative, std::max(1.0, std::round(distinct / static_cast<double>(cuts.size())))});
    }
    start = neighbour(column.type, cut, 1).value_or(cut);
    if (cut == high) start = high;
  }
  histogram.singleton = false;
  merge_overlaps(histogram, ranker);
}

}  // namespace

ColumnStats to_column_stats(const Histogram& histogram, const Column& column, double table_rows) {
  // A sample cannot show that there are no such rows, and the server would believe a 0. This is half of MySQL's floor.
  const double unseen = histogram.sampling_rate < 1 ? 0.0005 : 0;
  ColumnStats stats{.nulls_ratio = std::min(histogram.null_share, 1 - unseen)};
  if (histogram.buckets.empty()) return stats;
  const double not_null = histogram.buckets.back().cumulative;
  Json buckets = Json::array();
  const auto add = [&](const std::string& start, double share, double distinct, bool last) {
    const bool hex = bounds_are_hex(column);
    const std::string bound = hex ? bound_hex(column, start) : bound_text(column, start);
    Json bucket = Json::object({{hex ? "start_hex" : "start", bound}});
    if (last) bucket.set(hex ? "end_hex" : "end", bound);
    buckets.push(bucket.set("size", share / not_null).set("ndv", static_cast<uint64_t>(distinct)));
  };
  const Histogram pieces = cut_at_calendar_units(histogram, column.type, kCalendarCuts);
  for (size_t i = 0; i < pieces.buckets.size(); ++i) {
    const Bucket& bucket = pieces.buckets[i];
    const double share = pieces.frequency(i);
    const bool last = i + 1 == pieces.buckets.size();
    if (bucket.lower == bucket.upper) {
      add(bucket.lower, share, bucket.distinct, last);
    } else if (!last && !precedes_gap(bucket, pieces.buckets[i + 1], column.type)) {
      add(bucket.lower, share, std::max(bucket.distinct, 2.0), false);  // 1 would mean the start alone
    } else {
      // A single value ends a bucket before a gap. The last must be one, as the server overwrites its start with its
      // end.
      const double distinct = std::max(bucket.distinct, 2.0);
      add(bucket.lower, share - (share / distinct), distinct - 1, false);
      add(bucket.upper, share / distinct, 1, last);
    }
    stats.avg_length += share / not_null * static_cast<double>(column.type.max_length > 0 ? bucket.upper.size() : 8);
  }
  stats.min_value = extreme_text(column, histogram.buckets.front().lower);
  stats.max_value = extreme_text(column, histogram.buckets.back().upper);
  // Outside these limits the server ignores the histogram.
  stats.avg_frequency = std::clamp(table_rows * not_null / histogram.distinct_values(), 1.0001, 99'999'999.0);
  stats.hist_type = "JSON_HB";
  stats.histogram = Json::object({{"target_histogram_size", histogram.buckets_specified},
                                  {"collected_at", histogram.last_updated.substr(0, histogram.last_updated.find('.'))},
                                  {"collected_by", "histkeeper " HISTKEEPER_VERSION}})
                        .set("histogram_hb", std::move(buckets))
                        .dump();
  return stats;
}

bool is_made_by_histkeeper(const ColumnStats& stats) {
  if (stats.hist_type != "JSON_HB" || stats.histogram.empty()) return false;
  const Json json = Json::parse(valid_utf8(stats.histogram));
  const Json* maker = json.find("collected_by");
  return maker != nullptr && maker->text().starts_with("histkeeper ");
}

Histogram from_column_stats(const ColumnStats& stats, const Column& column, double table_rows, const Ranker& ranker) {
  Histogram histogram{.data_type = column.type.data_type,
                      .collation_id = column.type.collation_id,
                      .null_share = std::min(stats.nulls_ratio, 0.99995)};
  if (stats.hist_type == "JSON_HB" && !stats.histogram.empty()) {
    read_json_buckets(Json::parse(valid_utf8(stats.histogram)), column, ranker, histogram);
  } else if (stats.min_value && stats.max_value) {
    read_binary_buckets(stats, column, table_rows * (1 - stats.nulls_ratio) / std::max(stats.avg_frequency, 1.0),
                        ranker, histogram);
  } else {
    histogram.null_share = stats.nulls_ratio > 0 ? 1 : 0;
  }
  reduce_buckets(histogram, kMaxBuckets);
  histogram.buckets_specified = std::max(1, static_cast<int>(histogram.buckets.size()));
  normalize(histogram);
  return histogram;
}

std::string serialize(const ColumnStats& stats) {
  const auto hex = [](const std::optional<std::string>& bytes) { return bytes ? Json(to_hex(*bytes)) : Json(); };
  return Json::object({{"engine", "MariaDB"},
                       {"min_value", hex(stats.min_value)},
                       {"max_value", hex(stats.max_value)},
                       {"nulls_ratio", stats.nulls_ratio},
                       {"avg_length", stats.avg_length},
                       {"avg_frequency", stats.avg_frequency},
                       {"hist_type", stats.hist_type},
                       {"histogram", to_base64(stats.histogram)}})
      .dump();
}

ColumnStats deserialize_column_stats(const std::string& text) {
  const Json json = Json::parse(text);
  const auto bytes = [&](const char* key) {
    return json.at(key).kind() == Json::Kind::Null ? std::nullopt : std::optional(from_hex(json.at(key).text()));
  };
  return {bytes("min_value"),
          bytes("max_value"),
          json.at("nulls_ratio").as_number(),
          json.at("avg_length").as_number(),
          json.at("avg_frequency").as_number(),
          json.at("hist_type").text(),
          from_base64(json.at("histogram").text())};
}

}  // namespace histkeeper
