// Histogram JSON, and what is made of it for each engine.
#include "stats/histogram.h"

#include "collectors/mariadb/column_stats.h"
#include "collectors/postgres/pg_stats.h"
#include "stats/histogram_json.h"
#include "target.h"

void histkeeper::consume(const std::string& input) {
  Column column{.type = {.labels = {"a", "b"}, .max_length = 42}};
  const Histogram histogram = histogram_from_json(Json::parse(input), &column.type);
  column.type.data_type = histogram.data_type;
  validate(histogram, local_ranker(column.type));
  if (histogram_from_json(Json::parse(to_json(histogram).dump())).buckets.size() != histogram.buckets.size())
    std::abort();
  to_pg_stats(histogram, column.type);
  from_column_stats(to_column_stats(histogram, column, 1000), column, 1000, local_ranker(column.type));
}
