#include "collectors/mysql/long_statements.h"

#include <fmt/format.h>

#include <algorithm>

#include "collectors/mysql_common/workload.h"

namespace histkeeper {
namespace {

constexpr Duration kReportMemory = std::chrono::minutes(10);

// The row has the seconds since the last long statement, and since the last of those that have returned rows.
std::optional<Row> seconds_since(MySqlConnection& connection) {
  if (!connection.digests().are_kept()) return std::nullopt;
  const auto rows = connection.try_query(
      fmt::format("SELECT MIN({0}), MIN(IF(sum_rows_sent > 0, {0}, NULL)) FROM "
                  "performance_schema.events_statements_summary_by_digest "
                  "WHERE avg_timer_wait > {1:.0f} AND digest_text NOT RLIKE 'histkeeper|ALL ALL|^(ANALYZE|SHOW) '",
                  "UNIX_TIMESTAMP(NOW(6)) - UNIX_TIMESTAMP(last_seen)",
                  to_seconds(kHarmlessStatement) * kPicosecondsPerSecond),
      {ServerError::Kind::Denied, ServerError::Kind::Missing});
  return rows ? std::optional(rows->at(0)) : std::nullopt;
}

}  // namespace

std::optional<Duration> since_long_statement(MySqlConnection& connection) {
  const std::optional<Row> seconds = seconds_since(connection);
  if (!seconds || !seconds->cells[0]) return std::nullopt;
  return from_seconds(std::max(0.0, seconds->number(0)));
}

bool may_run_reports(MySqlConnection& connection) {
  const std::optional<Row> seconds = seconds_since(connection);
  return !seconds || (seconds->cells[1] && seconds->number(1) < to_seconds(kReportMemory));
}

}  // namespace histkeeper
