#include "collectors/mysql/counters.h"

namespace histkeeper {

void MySqlCounters::read_counters(const TableList& tables, const Status& status, Poll& poll) {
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

// Only a count: anything more would make the server parse every histogram that it has.
std::string MySqlCounters::histogram_fingerprints_query() const {
  return "SELECT schema_name, table_name, COUNT(*) FROM information_schema.column_statistics WHERE " +
         in_scope("schema_name") + " GROUP BY schema_name, table_name";
}

}  // namespace histkeeper
