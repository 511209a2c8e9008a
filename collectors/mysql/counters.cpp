#include "collectors/mysql/counters.h"

#include <fmt/format.h>

namespace histkeeper {

void MySqlCounters::read_counters(const TableList& tables, const Status& status, Poll& poll) {
  find_new_histograms(poll);
  if (instrument_problem(status) == kNoPerformanceSchema) {
    // MySQL's Handler_write counts the rows of temporary tables too.
    read_lossy_counters(
        tables, status,
        status.at("Innodb_rows_inserted") + status.at("Innodb_rows_updated") + status.at("Innodb_rows_deleted"), poll);
    return;
  }
  const auto counters = connection().try_query(
      "SELECT object_schema, object_name, count_write FROM performance_schema.table_io_waits_summary_by_table WHERE "
      "count_write > 0 AND " +
          in_scope("object_schema"),
      {ServerError::Kind::Denied});
  const std::string switched_off = instrument_problem(status).value_or("");
  if (!switched_off.empty()) poll.counters_problem = switched_off;
  if (!counters) poll.counters_problem = "no right to read performance_schema.table_io_waits_summary_by_table";
  for (Reading& reading : poll.tables) reading.counted = !poll.counters_problem;
  for (const Row& row : counters.value_or(Rows{})) {
    if (Reading* reading = find_reading(poll, {row.text(0), row.text(1)})) reading->writes = row.integer(2);
  }
}

int64_t MySqlCounters::take_own_writes() {
  const int64_t before = std::exchange(own_writes_, connection().rows_written());
  return own_writes_ - before;
}

// The optimizer reads an edited row of InnoDB's statistics after a flush.
std::string MySqlCounters::statistics_trigger(const Status& status) const {
  return std::to_string(status.at("Com_flush"));
}

// Histograms are only counted here, since anything more makes the server parse each.
std::map<std::string, std::string> MySqlCounters::statistics_sources() const {
  return {{"information_schema.column_statistics",
           "SELECT schema_name, table_name, COUNT(*) FROM information_schema.column_statistics WHERE " +
               in_scope("schema_name") + " GROUP BY schema_name, table_name"},
          {"information_schema.statistics",
           "SELECT table_schema, table_name, SUM(CRC32(index_name)) FROM information_schema.statistics WHERE "
           "is_visible = 'NO' AND " +
               in_scope("table_schema") + " GROUP BY table_schema, table_name"},
          {"mysql.innodb_index_stats",
           "SELECT database_name, table_name, SUM(CRC32(CONCAT_WS(' ', index_name, stat_name, stat_value))) FROM "
           "mysql.innodb_index_stats WHERE stat_name LIKE 'n_diff%' AND " +
               in_scope("database_name") + " GROUP BY database_name, table_name"}};
}

// The search parses every histogram, so it runs only after someone else's ANALYZE.
void MySqlCounters::find_new_histograms(Poll& poll) {
  analyzed_polls_ += poll.others_analyzed ? 1 : 0;
  last_search_ = searched_at_.get(std::to_string(analyzed_polls_), [&] {
    // A histogram is stamped when it has been built, which is a moment before it is committed.
    std::string now = connection().query_row("SELECT UTC_TIMESTAMP(6) - INTERVAL 1 SECOND").text(0);
    if (last_search_.empty()) return now;
    for (const Row& row : connection().query(
             fmt::format("SELECT DISTINCT schema_name, table_name FROM information_schema.column_statistics WHERE {} "
                         "AND histogram->>'$.\"last-updated\"' > {}",
                         in_scope("schema_name"), connection().literal(last_search_)))) {
      if (Reading* reading = find_reading(poll, {row.text(0), row.text(1)})) reading->has_new_statistics = true;
    }
    return now;
  });
}

}  // namespace histkeeper
