#include "collectors/mysql/statistics.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "collectors/mysql/analyze.h"
#include "collectors/mysql/exact_number.h"
#include "collectors/mysql/rereading.h"
#include "collectors/mysql_common/definitions.h"
#include "collectors/mysql_common/values.h"
#include "stats/construction/calendar_cuts.h"

namespace histkeeper {
namespace {

// Before 8.3, MySQL checks each value that it loads by storing it in a buffer of this size, whether it fits or not.
constexpr size_t kCheckedValueBytes = 765;

// Only a histogram from a file can have such a value. A character takes up to four bytes, and the length two.
bool may_overflow_check(const std::string& bound) {
  return first_characters(bound, (kCheckedValueBytes - 2) / 4).size() < bound.size();
}

// MySQL reads a DECIMAL bound as a double. Rounding must not carry it past the column's largest value.
std::string through_double(const std::string& decimal) {
  double value = parse_number<double>(decimal).value_or(0);
  const auto whole_digits = [](const std::string& text) { return std::min(text.find('.'), text.size()); };
  while (std::abs(value) >= 1 &&
         (whole_digits(fmt::format("{:.30f}", value)) > whole_digits(decimal) ||
          fmt::format("{}", std::abs(value)) == fmt::format("1e+{}", whole_digits(decimal) - (value < 0 ? 1 : 0)))) {
    value = std::nextafter(value, 0.0);
  }
  return fmt::format("{}", value);
}

// The digits without the sign, the point, the exponent, and the zeros at both ends.
std::string significant_digits(const std::string& number) {
  std::string digits = number.substr(0, number.find_first_of("eE"));
  std::erase_if(digits, [](char c) { return c < '0' || c > '9'; });
  digits.erase(digits.find_last_not_of('0') + 1);
  return digits.erase(0, digits.find_first_not_of('0'));
}

bool is_rounded_by_loading(const Histogram& histogram, const Column& column) {
  return column.type.data_type == DataType::Decimal &&
         std::ranges::any_of(histogram.bounds(), [](const std::string& bound) {
           return significant_digits(through_double(bound)) != significant_digits(bound);
         });
}

// The server's ANALYZE reads only as many rows as fit into its memory, with all the columns that it is given.
std::vector<Columns> batches_read_whole(MySqlConnection& connection, const Columns& columns, double rows) {
  // No less than what the server allows for one value.
  constexpr double kBytesPerNumber = 64;
  constexpr double kBytesPerOtherValue = 320;
  const double memory = connection.query_row("SELECT @@global.histogram_generation_max_mem_size").number(0);
  std::vector<Columns> batches;
  double used = INFINITY;
  for (const Column* column : columns) {
    const bool is_number = column->type.is_number() && column->type.data_type != DataType::Decimal;
    const double bytes = rows * (is_number ? kBytesPerNumber : kBytesPerOtherValue);
    if (used + bytes > memory) {
      batches.emplace_back();
      used = 0;
    }
    batches.back().push_back(column);
    used += bytes;
  }
  return batches;
}

}  // namespace

Obstacle MySqlStatistics::lack_of(bool MySqlTraits::* trait, const std::string& consequence) const {
  if (!(connection().mysql_traits().*trait)) return consequence;
  const Obstacle replica = mysql_.replicas.lacking(trait);
  return replica ? Obstacle(consequence + ", and " + *replica) : std::nullopt;
}

StatisticsTraits MySqlStatistics::traits() const {
  const Obstacle obstacle =
      lack_of(&MySqlTraits::loads_histograms, "MySQL takes histograms from outside only from 8.0.31 on");
  return {.loading_obstacle = obstacle,
          .sampling_obstacle = obstacle,
          .loads_skipped_columns = false,
          .prefers_indexes = true,
          .rereads_at_each_load = true,
          .refuses_own_histograms = true,
          .optimizer = {.guess_for_equal = 0.1,
                        .guess_for_at_least = 1.0 / 3,
                        .guess_for_between = 1.0 / 9,
                        .guess_for_null = 0.1,
                        .interpolates_text = false,
                        .compared_characters = kMySqlPrefix}};
}

std::map<std::string, std::string> MySqlStatistics::fingerprints(const TableInfo& table) {
  std::map<std::string, std::string> found;
  std::map<std::string, std::string> spellings;
  for (const Column& column : table.columns) spellings[lower(column.name)] = column.name;
  ReadAhead earlier = std::exchange(read_ahead_, {table.name});
  for (const Row& row : connection().query(
           "SELECT column_name, histogram->>'$.\"last-updated\"' FROM information_schema.column_statistics WHERE " +
           names_table(connection(), table.name, "schema_name"))) {
    const std::string name = lower(row.text(0));
    if (spellings.contains(name)) found[spellings.at(name)] = row.text(1);
    auto kept = earlier.rows.extract(name);
    if (kept && earlier.table == table.name && kept.mapped().text(1) == row.text(1))
      read_ahead_.rows.insert(std::move(kept));
  }
  return found;
}

void MySqlStatistics::read_ahead(const TableInfo& table) {
  read_ahead_ = {table.name};
  for (Row& row : connection().query("SELECT histogram, histogram->>'$.\"last-updated\"', column_name FROM "
                                     "information_schema.column_statistics WHERE " +
                                     names_table(connection(), table.name, "schema_name"))) {
    const std::string name = lower(row.text(2));
    read_ahead_.rows[name] = std::move(row);
  }
}

std::optional<InstalledHistogram> MySqlStatistics::read(const TableInfo& table, const Column& column) {
  auto kept = read_ahead_.rows.extract(lower(column.name));
  const Rows rows =
      kept && read_ahead_.table == table.name
          ? Rows{std::move(kept.mapped())}
          : connection().query(
                fmt::format("SELECT histogram FROM information_schema.column_statistics WHERE {} AND column_name = {}",
                            names_table(connection(), table.name, "schema_name"), connection().literal(column.name)));
  if (rows.empty()) return std::nullopt;
  const Json json = Json::parse(rows[0].text(0));
  const Json* auto_update = json.find("auto-update");
  return InstalledHistogram{.histogram = import(json, column),
                            .auto_update = auto_update != nullptr && auto_update->as_bool()};
}

std::string MySqlStatistics::engine_form(const SampledColumn& sampled, const Histogram& histogram) {
  const ValueType& type = sampled.column.type;
  // It interpolates as if there were always a value between two, which misses by a value at each end of a range.
  constexpr double kFewValuesPerBucket = 8;
  const bool is_coarse = histogram.distinct_values() <= kFewValuesPerBucket * histogram.buckets_specified;
  if (histogram.singleton || (type.data_type != DataType::String && type.data_type != DataType::Date && !is_coarse))
    return "";
  Histogram loaded = cut_at_calendar_units(finer_histogram(sampled, histogram), type, {.most_units = kMaxBuckets});
  reduce_buckets(loaded, kMaxBuckets);
  loaded.buckets_specified = std::max(loaded.buckets_specified, static_cast<int>(loaded.buckets.size()));
  return Json::object({{"engine", "MySQL"}, {"histogram", to_json(loaded)}}).dump();
}

Json MySqlStatistics::loadable_json(const InstalledHistogram& installed, const Column& column) {
  Histogram histogram = is_engine_form_of(installed.engine_form, "MySQL")
                            ? histogram_from_json(Json::parse(installed.engine_form).at("histogram"))
                            : installed.histogram;
  const ValueType& type = column.type;
  to_server_zone(connection(), histogram, column);
  if (type.data_type == DataType::Decimal) {
    for (Bucket& bucket : histogram.buckets)
      bucket = {through_double(bucket.lower), through_double(bucket.upper), bucket.cumulative, bucket.distinct};
    merge_overlaps(histogram, local_ranker({.data_type = DataType::Double}));
  }
  Strings bounds = histogram.bounds();
  if (type.data_type == DataType::String && !type.is_binary() && !column.charset.starts_with("utf8")) {
    bounds = evaluate(connection(), bounds, [&](const std::string& bound) {
      return fmt::format("CAST(CONVERT({} USING {}) AS BINARY)", connection().literal(bound),
                         connection().identifier(column.charset));
    });
  }
  const auto value = [&](size_t index) -> Json {
    const std::string& bound = bounds[index];
    if (type.data_type == DataType::String)
      return "base64:type254:" + to_base64(type.is_binary() ? from_hex(bound.substr(2)) : bound);
    if (type.is_temporal()) return bound;
    const long double place = position(type, bound).value_or(0);
    if (type.data_type == DataType::Double || type.data_type == DataType::Decimal)
      return exact_number(static_cast<double>(place));
    return Json::number(fmt::format("{:.0f}", place));
  };
  Json buckets = Json::array();
  for (size_t i = 0; i < histogram.buckets.size(); ++i) {
    const Bucket& bucket = histogram.buckets[i];
    const Json share = exact_number(bucket.cumulative);
    buckets.push(histogram.singleton
                     ? Json::array({value(2 * i), share})
                     : Json::array({value(2 * i), value((2 * i) + 1), share, static_cast<uint64_t>(bucket.distinct)}));
  }
  Json json = to_json(histogram).set("buckets", std::move(buckets));
  for (const char* share : {"null-values", "sampling-rate"}) json.set(share, exact_number(json.at(share).as_number()));
  // An older server ignores this key, and a newer replica of it insists on it.
  return json.set("auto-update", installed.auto_update);
}

Obstacle MySqlStatistics::obstacle_for(const Column& column) const {
  if (Obstacle obstacle = traits().loading_obstacle) return obstacle;
  if (column.is_large_object) return crash_on("the histogram of a TEXT or BLOB column");
  if (column.padded_bytes > kCheckedValueBytes)
    return crash_on(fmt::format("the histogram of a CHAR column of more than {} bytes", kCheckedValueBytes));
  return std::nullopt;
}

Obstacle MySqlStatistics::crash_on(const std::string& histogram) const {
  return lack_of(&MySqlTraits::loads_large_objects, "MySQL before 8.3 crashes when it loads " + histogram);
}

// Which values the server refuses depends on its version and the column's type, so the server itself is the judge.
Obstacle MySqlStatistics::load(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
                               const LoadOptions& options) {
  if (Obstacle obstacle = obstacle_for(column)) return obstacle;
  if (std::ranges::any_of(histogram.histogram.bounds(), may_overflow_check)) {
    if (Obstacle obstacle = crash_on("a histogram with values as long as these")) return obstacle;
  }
  // A rounded bound of a range does little harm, but a rounded single value is never found.
  if ((options.must_be_exact || histogram.histogram.singleton) && is_rounded_by_loading(histogram.histogram, column))
    return "MySQL rounds the DECIMAL values in a histogram that it loads to about 16 digits";
  const Strings errors = analyze_table(
      mysql_,
      {table.name, {column.name}, loadable_json(histogram, column).dump(), 0, options.replicate, options.stall});
  if (errors.empty()) return std::nullopt;
  // The server's message may be in any language, but it names the place of a refused value in the JSON.
  if (errors.back().find("'$.buckets[") != std::string::npos)
    return fmt::format("MySQL {} refuses to load a histogram with some of this column's values",
                       connection().version());
  throw ServerError(ServerError::Kind::Statement, join(errors, " "));
}

void MySqlStatistics::unload(const TableInfo& table, const Column& column, const LoadOptions& options) {
  const Strings errors = analyze_table(mysql_, {table.name, {column.name}, "", 0, options.replicate, options.stall});
  // The server also reports an error if the column had no histogram, which does no harm.
  if (!errors.empty() && fingerprints(table).contains(column.name))
    throw ServerError(ServerError::Kind::Statement, join(errors, " "));
}

// Only the figures of an index need this. Without the right, they show as unread until InnoDB counts anew.
bool MySqlStatistics::flush(const TableName& table, const FlushOptions& options) {
  try {
    return reopen_table(mysql_, table, options.stall);
  } catch (const ServerError& error) {
    if (error.kind() != ServerError::Kind::Denied) throw;
    return true;
  }
}

std::string MySqlStatistics::unblocking_sql(const TableName& table, const Strings& columns) {
  if (columns.empty()) return "";
  return fmt::format("ANALYZE TABLE {} DROP HISTOGRAM ON {};", connection().qualified(table),
                     connection().identifiers(columns));
}

std::string MySqlStatistics::recurrence_advice(const TableName& table, const Strings& columns, bool auto_update) {
  if (columns.empty()) return advice_on_recounts(table);
  const std::string update = fmt::format("ANALYZE TABLE {} UPDATE HISTOGRAM ON {}", connection().qualified(table),
                                         connection().identifiers(columns));
  if (auto_update) return fmt::format("AUTO UPDATE brings them back. To switch it off, run: {} MANUAL UPDATE;", update);
  return fmt::format("A job or a person runs a statement such as {}. Take the column{} out of that job.", update,
                     columns.size() == 1 ? "" : "s");
}

std::map<std::string, std::string> MySqlStatistics::run_own_analyze(const TableInfo& table, const Columns& columns,
                                                                    const LoadOptions& options) {
  Strings names;
  for (const Column* column : columns) names.push_back(column->name);
  std::map<std::string, std::string> refused;
  if (names.empty()) return refused;
  for (const std::string& error : analyze_table(mysql_, {table.name, names, "", options.buckets, options.replicate,
                                                         options.stall, options.may_take_small_sample})) {
    const auto named = std::find_if(names.begin(), names.end(), [&](const std::string& name) {
      return error.find("'" + name + "'") != std::string::npos;
    });
    if (named == names.end()) throw ServerError(ServerError::Kind::Statement, error);
    refused[*named] = error;
  }
  return refused;
}

// A replica's applier would stand still while it ran the same ANALYZE. Where it can, it gets the result instead,
// unless the loads would take it even longer.
std::map<std::string, std::string> MySqlStatistics::analyze(const TableInfo& table, const Columns& columns,
                                                            const LoadOptions& options) {
  if (options.replaces_loads) {
    std::map<std::string, std::string> refused;
    for (const Columns& batch : batches_read_whole(connection(), columns, options.table_rows))
      refused.merge(run_own_analyze(table, batch, options));
    read_ahead(table);
    return refused;
  }
  Columns logged;
  Columns copied;
  for (const Column* column : columns)
    (reaches_replicas(options) && !options.follows_refusal && !obstacle_for(*column) ? copied : logged)
        .push_back(column);
  LoadOptions unlogged = options;
  unlogged.replicate = false;
  std::map<std::string, std::string> refused = run_own_analyze(table, copied, unlogged);
  for (const Column* column : copied) {
    const auto result = refused.contains(column->name) ? std::nullopt : read(table, *column);
    if (result && load(table, *column, *result, options)) logged.push_back(column);
  }
  refused.merge(run_own_analyze(table, logged, options));
  return refused;
}

// The server stamps what it loads with its own time, but keeps the shares.
bool MySqlStatistics::holds(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
                            const LoadOptions& /*options*/) {
  const auto found = read(table, column);
  const Histogram sent = import(loadable_json(histogram, column), column);
  const auto same_share = [](const Bucket& a, const Bucket& b) { return std::abs(a.cumulative - b.cumulative) < 1e-9; };
  return found && found->auto_update == histogram.auto_update &&
         found->histogram.buckets_specified == sent.buckets_specified &&
         std::abs(found->histogram.sampling_rate - sent.sampling_rate) < 1e-9 &&
         std::ranges::equal(found->histogram.buckets, sent.buckets, same_share);
}

}  // namespace histkeeper
