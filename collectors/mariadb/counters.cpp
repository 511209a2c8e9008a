#include "collectors/mariadb/counters.h"

#include <fmt/format.h>

namespace histkeeper {
namespace {

int64_t handler_writes(const std::map<std::string, int64_t>& status) {
  return status.at("Handler_write") + status.at("Handler_update") + status.at("Handler_delete");
}

}  // namespace

void MariaDbCounters::read_counters(const TableList& tables, const Status& status, Poll& poll) {
  if (read_exact_counters(status, poll)) return;
  read_lossy_counters(tables, status, handler_writes(status), poll);
}

int64_t MariaDbCounters::take_own_writes() {
  int64_t total = 0;
  for (const Row& row : connection().query(
           "SHOW SESSION STATUS WHERE Variable_name IN ('Handler_write', 'Handler_update', 'Handler_delete')")) {
    total += row.integer(1);
  }
  return total - std::exchange(own_writes_, total);
}

bool MariaDbCounters::read_exact_counters(const Status& status, Poll& poll) {
  const Row enabled = connection().query_row("SELECT @@performance_schema, @@userstat");
  std::optional<Rows> counters;
  // There are other counters to go by, so these are trusted only where they are known to count.
  if (enabled.flag(0) && instrument_problem(status) == "") {
    counters = connection().try_query(
        "SELECT object_schema, object_name, count_write FROM performance_schema.table_io_waits_summary_by_table WHERE "
        "count_write > 0 AND " +
            in_scope("object_schema"),
        {ServerError::Kind::Denied});
  }
  if (!counters && enabled.flag(1)) {
    counters = connection().query(
        "SELECT table_schema, table_name, rows_changed FROM information_schema.table_statistics WHERE " +
        in_scope("table_schema"));
  }
  if (!counters) return false;
  for (const Row& row : *counters) {
    if (Reading* reading = find_reading(poll, {row.text(0), row.text(1)})) reading->writes = row.integer(2);
  }
  return true;
}

// A histogram can arrive as a plain row, as it does on a replica.
std::string MariaDbCounters::statistics_trigger(const Status& status) const {
  return std::to_string(handler_writes(status));
}

std::map<std::string, std::string> MariaDbCounters::statistics_sources() const {
  std::map<std::string, std::string> queries;
  for (const auto& [source, fields] :
       {std::pair("mysql.column_stats", "column_name, nulls_ratio, avg_frequency, histogram"),
        {"mysql.index_stats", "index_name, prefix_arity, avg_frequency"},
        {"mysql.table_stats", "cardinality"}}) {
    queries[source] = fmt::format(
        "SELECT db_name, table_name, SUM(CRC32(CONCAT_WS(' ', {}))) FROM {} WHERE {} GROUP BY db_name, table_name",
        fields, source, in_scope("db_name"));
  }
  return queries;
}

}  // namespace histkeeper
