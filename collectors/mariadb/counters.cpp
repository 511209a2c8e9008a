// MariaDB's modification counters, from the best source that the server has switched on.
#include <fmt/format.h>

#include "collectors/mariadb/server.h"

namespace histkeeper {
namespace {

int64_t handler_writes(const std::map<std::string, int64_t>& status) {
  return status.at("Handler_write") + status.at("Handler_update") + status.at("Handler_delete");
}

std::string server_activity(std::map<std::string, int64_t> status) {
  for (const char* gauge : {"Uptime", "Threads_running"}) status.erase(gauge);
  return join(status, " ", [](const auto& counter) { return std::to_string(counter.second); });
}

}  // namespace

void MariaDbServer::read_counters(const Catalog& catalog, const Status& status, Poll& poll) {
  if (read_exact_counters(poll)) return;
  poll.lossy_counters = true;
  poll.server_writes = handler_writes(status);
  if (!read_innodb_counters(catalog, status, poll)) {
    poll.counters_problem = "no right (PROCESS) to read information_schema.innodb_sys_tablestats";
    for (Reading& reading : poll.tables) reading.counted = false;
  }
  read_update_times(poll);
}

int64_t MariaDbServer::take_own_writes() {
  int64_t total = 0;
  for (const Row& row : connection().query(
           "SHOW SESSION STATUS WHERE Variable_name IN ('Handler_write', 'Handler_update', 'Handler_delete')")) {
    total += row.integer(1);
  }
  return total - std::exchange(own_writes_, total);
}

bool MariaDbServer::read_exact_counters(Poll& poll) {
  const Row enabled = connection().query_row("SELECT @@performance_schema, @@userstat");
  std::optional<Rows> counters;
  if (enabled.flag(0)) {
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

bool MariaDbServer::read_innodb_counters(const Catalog& catalog, const Status& status, Poll& poll) {
  // Without PROCESS the table is empty rather than refused, so one row is asked for in any case.
  const std::string query =
      "SELECT name, modified_counter FROM information_schema.innodb_sys_tablestats"
      " WHERE modified_counter > 0 OR name = 'mysql/innodb_table_stats'";
  if (stillness_.needs_reading(server_activity(status), system_now()))
    innodb_counters_ = connection().try_query(query, {ServerError::Kind::Denied}).value_or(Rows{});
  if (innodb_counters_.empty()) return false;
  for (const Row& row : innodb_counters_) {
    const TableName* name = table_of(row.text(0));
    if (Reading* reading = name != nullptr ? find_reading(poll, *name) : nullptr) reading->writes += row.integer(1);
  }
  // InnoDB notes here when it last recalculated a table's statistics, which restarts the counter.
  // That takes a write, or shows as a counter gone to 0.
  const TableMarks& recalculated =
      recalculations_.get(fmt::format("{} {}", poll.server_writes, innodb_counters_.size()), [&] {
        TableMarks marks;
        const auto rows = connection().try_query(
            "SELECT database_name, table_name, UNIX_TIMESTAMP(last_update) + n_rows FROM mysql.innodb_table_stats "
            "WHERE " +
                in_scope("database_name"),
            {ServerError::Kind::Denied});
        for (const Row& row : rows.value_or(Rows{})) {
          std::string& mark = marks[{row.text(0), row.text(1).substr(0, row.text(1).find("#P#"))}];
          mark = digest(mark + row.text(2));
        }
        return marks;
      });
  for (Reading& reading : poll.tables) {
    reading.counted = catalog.at(reading.name).innodb;
    if (const auto mark = recalculated.find(reading.name); mark != recalculated.end())
      reading.restart_mark = mark->second;
  }
  return true;
}

// Other storage engines count nothing, but know when they were last written to.
void MariaDbServer::read_update_times(Poll& poll) {
  Strings names;
  for (const Reading& reading : poll.tables) {
    if (!reading.counted) names.push_back(reading.name.table);
  }
  if (names.empty()) return;
  for (const Row& row :
       connection().query(fmt::format("SELECT table_schema, table_name, CONCAT_WS(' ', update_time, table_rows) FROM "
                                      "information_schema.tables WHERE {} AND table_name IN ({})",
                                      in_scope("table_schema"), connection().literals(names)))) {
    Reading* reading = find_reading(poll, {row.text(0), row.text(1)});
    if (reading != nullptr && !reading->counted) reading->restart_mark = row.text(2);
  }
}

std::string MariaDbServer::innodb_tables_query() const {
  return "SELECT name, table_id, n_cols FROM information_schema.innodb_sys_tables";
}

// A histogram can arrive as a plain row, as it does on a replica.
std::string MariaDbServer::histograms_trigger(const Status& status) const {
  return std::to_string(handler_writes(status));
}

std::string MariaDbServer::histogram_marks_query() const {
  return "SELECT db_name, table_name, SUM(CRC32(CONCAT_WS(' ', column_name, nulls_ratio, avg_frequency, histogram))) "
         "FROM mysql.column_stats WHERE " +
         in_scope("db_name") + " GROUP BY db_name, table_name";
}

bool MariaDbServer::is_replica() {
  if (const auto sources = connection().try_query("SHOW ALL SLAVES STATUS", {ServerError::Kind::Denied}))
    return !sources->empty();
  // Without that right, only a running replica shows.
  return connection().query_row("SHOW GLOBAL STATUS LIKE 'Slaves_running'").integer(1) > 0;
}

}  // namespace histkeeper
