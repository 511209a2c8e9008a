#include "collectors/mysql_common/statistics.h"

#include <fmt/format.h>

#include "collectors/mysql_common/values.h"

namespace histkeeper {

Histogram CommonStatistics::import(const Json& json, const Column& column) {
  const auto decode = [this](const Strings& bytes, int collation_id) {
    const Rows charset = connection().query(
        fmt::format("SELECT character_set_name FROM information_schema.collations WHERE id = {}", collation_id));
    if (charset.empty() || charset[0].text(0).starts_with("utf8")) return bytes;
    return evaluate(connection(), bytes, [&](const std::string& value) {
      return fmt::format("CONVERT(X'{}' USING {})", to_hex(value), connection().identifier(charset[0].text(0)));
    });
  };
  Histogram histogram = histogram_from_json(json, &column.type, decode);
  if (histogram.data_type == column.type.data_type) to_utc(connection(), histogram, column);
  return histogram;
}

Strings CommonStatistics::run_analyze(const std::string& sql, const TableName& table, bool long_running) {
  ++session_.own_analyzes;
  Strings errors;
  for (const Row& row : long_running ? connection().query_giving_way(sql, table) : connection().query(sql)) {
    if (lower(row.text(2)) != "error") continue;
    if (row.text(3).starts_with("Lock wait timeout")) throw ServerError(ServerError::Kind::Busy, row.text(3));
    errors.push_back(row.text(3));
  }
  return errors;
}

}  // namespace histkeeper
