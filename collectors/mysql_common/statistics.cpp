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

}  // namespace histkeeper
