#include "collectors/mysql_common/lossy_counters.h"

#include <fmt/format.h>

namespace histkeeper {
namespace {

std::string server_activity(std::map<std::string, int64_t> status) {
  for (const char* gauge : {"Uptime", "Threads_running", "Questions", "Com_flush"}) status.erase(gauge);
  return join(status, " ", [](const auto& counter) { return std::to_string(counter.second); });
}

}  // namespace

std::string LossyCounters::innodb_view() const {
  return fmt::format("information_schema.{}tablestats", connection().flavor().innodb_prefix);
}

void LossyCounters::read_lossy_counters(const TableList& tables, const Status& status, int64_t server_writes,
                                        Poll& poll) {
  poll.lossy_counters = true;
  poll.server_writes = server_writes;
  if (!read_innodb_counters(tables, status, poll)) {
    poll.counters_problem = "no right (PROCESS) to read " + innodb_view();
    for (Reading& reading : poll.tables) reading.counted = false;
  }
  read_update_times(poll);
}

bool LossyCounters::read_innodb_counters(const TableList& tables, const Status& status, Poll& poll) {
  // Without PROCESS the table is empty rather than refused, so one row is asked for in any case.
  const std::string query = "SELECT name, modified_counter FROM " + innodb_view() +
                            " WHERE modified_counter > 0 OR name IN ('mysql/innodb_table_stats', 'sys/sys_config')";
  if (idle_detector_.needs_reading(server_activity(status), system_now()))
    innodb_counters_ = connection().try_query(query, {ServerError::Kind::Denied}).value_or(Rows{});
  if (innodb_counters_.empty()) return false;
  for (const Row& row : innodb_counters_) {
    const TableName* name = table_of(row.text(0));
    if (Reading* reading = name != nullptr ? find_reading(poll, *name) : nullptr) reading->writes += row.integer(1);
    const std::string schema = row.text(0).substr(0, row.text(0).find('/'));
    if (name == nullptr && schema != "mysql" && schema != connection().options().stats_schema)
      poll.unwatched_writes += row.integer(1);
  }
  // A recount restarts the counter.
  const Fingerprints& recalculated = recounts();
  if (const auto others = recalculated.find({}); others != recalculated.end())
    poll.unwatched_fingerprint = others->second;
  for (Reading& reading : poll.tables) {
    const ListedTable& table = tables.at(reading.name);
    reading.counted = table.innodb;
    // DDL restarts the counter too, and InnoDB's note of that is only exact to the second.
    const auto found = recalculated.find(reading.name);
    reading.restart_fingerprint = (found == recalculated.end() ? "" : found->second) + table.definition_fingerprint;
  }
  return true;
}

// Other storage engines count nothing, but know when they were last written to.
void LossyCounters::read_update_times(Poll& poll) {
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
    if (reading != nullptr && !reading->counted) reading->restart_fingerprint = row.text(2);
  }
}

}  // namespace histkeeper
