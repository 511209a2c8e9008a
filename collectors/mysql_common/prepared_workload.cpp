#include "collectors/mysql_common/prepared_workload.h"

#include <fmt/format.h>

namespace histkeeper {
namespace {

constexpr const char* kInstances = "prepared_statements_instances";
constexpr const char* kOfOthers = "COALESCE(statement_name, '') NOT LIKE 'histkeeper%'";
// The server cuts their text here.
constexpr size_t kLongestPreparedText = 1024;
constexpr size_t kMostPrepared = 10'000;

}  // namespace

Strings PreparedWorkload::tables_read() const {
  Strings tables = CommonWorkload::tables_read();
  tables.insert(tables.end(), {kInstances, kByEvent});
  return tables;
}

std::optional<Blindness> PreparedWorkload::blindness() {
  if (auto common = CommonWorkload::blindness()) return common;
  const auto calls = connection().try_query(fmt::format("SELECT SUM(count_execute) FROM performance_schema.{} WHERE "
                                                        "{}",
                                                        kInstances, kOfOthers),
                                            {ServerError::Kind::Denied});
  if (!calls) return missing_right(kInstances, without_right_);
  if (!connection().try_query(fmt::format("SELECT 1 FROM performance_schema.{} LIMIT 0", kByEvent),
                              {ServerError::Kind::Denied}))
    return missing_right(kByEvent, Blindness::Extent::Unknown);
  if (calls->at(0).cells[0] != "0") return std::nullopt;
  return Blindness{
      {"prepared statements are not counted; enable performance_schema's consumer events_statements_current"},
      without_right_};
}

void PreparedWorkload::read_instances() {
  const auto rows = connection().try_query(
      fmt::format("SELECT CONCAT(owner_thread_id, ' ', statement_id), sql_text, max_timer_execute, {} FROM "
                  "performance_schema.{} WHERE count_execute > 0 AND {}",
                  usage_columns("count_execute", "sum_timer_execute"), kInstances, kOfOthers),
      {ServerError::Kind::Denied});
  if (prepared_.size() > kMostPrepared) prepared_.clear();
  std::map<std::string, Usage> open;
  for (const Row& row : rows.value_or(Rows{})) {
    const Usage& totals = open[row.text(0)] = usage_from([&](size_t i) { return row.number(3 + i); });
    const Usage calls = usage_between(instances_[row.text(0)], totals);
    const std::string text = without_literals(row.text(1), dialect());
    const StatementKey key{digest(text), ""};
    Prepared& prepared = prepared_[key];
    prepared.text = {text, "", row.text(1).size() >= kLongestPreparedText};
    prepared.reading.key = key;
    prepared.reading.totals += calls;
    prepared.reading.longest_seconds =
        std::max(prepared.reading.longest_seconds, row.number(2) / kPicosecondsPerSecond);
    seen_ += calls;
  }
  instances_ = std::move(open);
}

Readings PreparedWorkload::read() {
  Readings readings = CommonWorkload::read();
  // This comes first, so that a call that ends between the two queries is not taken for an unseen one.
  const std::optional<Usage> executed = prepared_calls();
  // After a truncation, the calls that were seen before it would hide as many unseen ones.
  if (executed && executed->work < std::exchange(executed_work_, executed->work)) seen_ = *executed;
  read_instances();
  for (const auto& [key, prepared] : prepared_) readings.statements.push_back(prepared.reading);
  if (executed && executed->work > seen_.work) {
    readings.unseen.push_back(
        {"prepared statements that were closed before histkeeper read them, as this server gives them no digest; keep "
         "them open, or have the driver prepare them itself",
         std::max(0.0, executed->seconds - seen_.seconds)});
  }
  return readings;
}

std::map<StatementKey, StatementText> PreparedWorkload::texts(const std::vector<StatementKey>& keys) {
  auto found = CommonWorkload::texts(keys);
  for (const StatementKey& key : keys) {
    if (prepared_.contains(key)) found[key] = prepared_.at(key).text;
  }
  return found;
}

Obstacle PreparedWorkload::cut_cause(const StatementKey& key) const {
  if (!prepared_.contains(key)) return CommonWorkload::cut_cause(key);
  return fmt::format("prepared statements whose text the server cuts at {} bytes; no setting raises that",
                     kLongestPreparedText);
}

}  // namespace histkeeper
