#include "collectors/mysql_common/values.h"

#include <fmt/format.h>

#include "collectors/mysql_common/definitions.h"

namespace histkeeper {
namespace {

bool is_zero_date(const std::string& value) { return value.starts_with("0000-00-00"); }

void convert_bounds(Histogram& histogram, const std::function<Strings(const Strings&)>& convert, const Column& column) {
  if (column.base_type != "timestamp") return;
  const Strings converted = convert(histogram.bounds());
  for (size_t i = 0; i < histogram.buckets.size(); ++i) {
    histogram.buckets[i].lower = converted[2 * i];
    histogram.buckets[i].upper = converted[(2 * i) + 1];
  }
  merge_overlaps(histogram, local_ranker(column.type));  // an hour repeats when the clocks go back
}

}  // namespace

std::string sql_constant(const Connection& connection, const Column& column, const std::string& value) {
  if (column.type.is_binary()) return "X'" + to_hex(from_hex(value.substr(2))) + "'";
  const auto place = position(column.type, value);  // also proves that a number is one
  if (column.type.is_number())
    return column.type.data_type == DataType::Double ? fmt::format("{:.17e}", place.value_or(0)) : value;
  if (column.base_type == "timestamp" && !is_zero_date(value))
    return fmt::format("FROM_UNIXTIME({:.6f})", place.value_or(0) / 1e6L);
  return connection.literal(value);
}

Strings evaluate(Connection& connection, const Strings& values,
                 const std::function<std::string(const std::string&)>& expression) {
  if (values.empty()) return {};
  const Row row = connection.query_row(
      "SELECT " + join(values, ", ", [&](const std::string& value) { return expression(value) + " AS v"; }));
  Strings results;
  for (size_t i = 0; i < values.size(); ++i) results.push_back(row.text(i));
  return results;
}

void to_server_zone(Connection& connection, Histogram& histogram, const Column& column) {
  const auto convert = [&](const Strings& bounds) {
    Strings local =
        evaluate(connection, bounds, [&](const std::string& bound) { return sql_constant(connection, column, bound); });
    for (std::string& bound : local) bound = canonical(column.type, bound);
    return local;
  };
  convert_bounds(histogram, convert, column);
}

void to_utc(Connection& connection, Histogram& histogram, const Column& column) {
  const auto convert = [&](const Strings& bounds) {
    Strings utc = evaluate(connection, bounds, [&](const std::string& bound) {
      return "UNIX_TIMESTAMP(" + connection.literal(bound) + ")";
    });
    for (std::string& bound : utc) bound = canonical_field(column, bound);
    return utc;
  };
  convert_bounds(histogram, convert, column);
}

}  // namespace histkeeper
