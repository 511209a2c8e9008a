#include "collectors/mariadb/workload.h"

#include <fmt/format.h>

namespace histkeeper {
namespace {

constexpr const char* kInstances = "prepared_statements_instances";
// The server cuts their text here.
constexpr size_t kLongestPreparedText = 1024;
constexpr size_t kMostPrepared = 10'000;

}  // namespace

Strings MariaDbWorkload::tables_read() const {
  Strings tables = CommonWorkload::tables_read();
  tables.emplace_back(kInstances);
  return tables;
}

std::optional<Blindness> MariaDbWorkload::blindness() {
  if (auto common = CommonWorkload::blindness()) return common;
  const auto calls = connection().try_query(fmt::format("SELECT SUM(count_execute) FROM performance_schema.{} WHERE "
                                                        "COALESCE(statement_name, '') NOT LIKE 'histkeeper%'",
                                                        kInstances),
                                            {ServerError::Kind::Denied});
  if (!calls) return missing_right(kInstances, false);
  if (calls->at(0).cells[0] != "0") return std::nullopt;
  return Blindness{
      {"prepared statements are not counted; enable performance_schema's consumer events_statements_current"}, false};
}

std::vector<StatementReading> MariaDbWorkload::read() {
  std::vector<StatementReading> readings = CommonWorkload::read();
  const auto rows = connection().try_query(
      fmt::format(
          "SELECT CONCAT(owner_thread_id, ' ', statement_id), sql_text, count_execute, sum_rows_examined, "
          "sum_rows_sent + sum_rows_affected, sum_timer_execute FROM performance_schema.{} WHERE count_execute > 0",
          kInstances),
      {ServerError::Kind::Denied});
  if (prepared_.size() > kMostPrepared) prepared_.clear();
  std::map<std::string, Usage> open;
  for (const Row& row : rows.value_or(Rows{})) {
    const Usage& totals = open[row.text(0)] = {row.number(2), row.number(3), row.number(4), row.number(5) / 1e12};
    const std::string text = without_literals(row.text(1), dialect());
    Prepared& prepared = prepared_[{digest(text), ""}];
    prepared.text = {text, "", row.text(1).size() >= kLongestPreparedText};
    prepared.totals += usage_between(instances_[row.text(0)], totals);
  }
  instances_ = std::move(open);
  for (const auto& [key, prepared] : prepared_) readings.push_back({key, prepared.totals});
  return readings;
}

std::map<StatementKey, StatementText> MariaDbWorkload::texts(const std::vector<StatementKey>& keys) {
  auto found = CommonWorkload::texts(keys);
  for (const StatementKey& key : keys) {
    if (prepared_.contains(key)) found[key] = prepared_.at(key).text;
  }
  return found;
}

}  // namespace histkeeper
