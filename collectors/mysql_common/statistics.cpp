#include "collectors/mysql_common/statistics.h"

#include <fmt/format.h>

#include "collectors/mysql_common/values.h"
#include "stats/construction/builder.h"

namespace histkeeper {

Histogram CommonStatistics::finer_histogram(const SampledColumn& sampled, const Histogram& histogram) {
  // By default this brings a bucket down to about 0.1% of the rows, below which estimates count as alike.
  constexpr int kRefinement = 3;
  const ValueType& type = sampled.column.type;
  Histogram finer =
      build_histogram(sampled.layout, sampled.sorted,
                      {.buckets = std::min(kMaxBuckets, kRefinement * histogram.buckets_specified),
                       .timestamp = histogram.last_updated,
                       .extremes = sampled.layout.is_whole_table()
                                       ? Strings{}
                                       : Strings{histogram.buckets.front().lower, histogram.buckets.back().upper}});
  if (type.max_length > 0 && !type.is_binary()) cut_bounds(finer, type, sampled.sorted.ranker());
  return finer;
}

std::string CommonStatistics::advice_on_recounts(const TableName& table) const {
  return fmt::format(
      "InnoDB counts again whenever a tenth of the rows have changed, and whenever a job runs ANALYZE TABLE {0}. Take "
      "the table out of any such job. To stop InnoDB's own counts, run: ALTER TABLE {0} STATS_AUTO_RECALC = 0;",
      connection().qualified(table));
}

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
