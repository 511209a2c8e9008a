#include "collectors/mysql_common/workload.h"

#include <fmt/format.h>
#include <algorithm>
#include <set>

namespace histkeeper {
namespace {

constexpr const char* kDigests = "events_statements_summary_by_digest";
// The limit is on the tokens that a text is made from. Those of a name or a literal take more bytes than its text.
constexpr double kShortestCutText = 0.75;

}  // namespace

Blindness CommonWorkload::missing_right(const std::string& table, Blindness::Extent extent) const {
  const std::string account = connection_.account();
  return {{"this account may not read performance_schema." + table,
           join(tables_read(), "\n",
                [&](const std::string& each) {
                  return fmt::format("GRANT SELECT ON performance_schema.{} TO {};", each, account);
                })},
          extent};
}

Strings CommonWorkload::tables_read() const { return {kDigests}; }

std::optional<Blindness> CommonWorkload::blindness() {
  if (!connection_.query_row("SELECT @@performance_schema").flag(0))
    return Blindness{{"performance_schema is off; set performance_schema=ON and restart the server"}};
  // The statement above is among the recent ones, if any are counted.
  const auto recent =
      connection_.try_query(fmt::format("SELECT COUNT(*), SUM(digest IS NULL) FROM performance_schema.{} WHERE "
                                        "UNIX_TIMESTAMP(last_seen) > UNIX_TIMESTAMP() - 600",
                                        kDigests),
                            {ServerError::Kind::Denied});
  if (!recent) return missing_right(kDigests, Blindness::Extent::All);
  if (recent->at(0).integer(0) == 0)
    return Blindness{
        {"performance_schema counts no statements; enable the consumer statements_digest and the instruments "
         "statement/%"}};
  if (recent->at(0).integer(1) == 0) return std::nullopt;
  return Blindness{{fmt::format("performance_schema.{} is full, so new statements are not counted; truncate it, or "
                                "raise performance_schema_digests_size",
                                kDigests)},
                   Blindness::Extent::Some};
}

std::string CommonWorkload::usage_columns(std::string_view calls, std::string_view time) const {
  return fmt::format("{}, sum_rows_examined, sum_rows_sent + sum_rows_affected, {}, sum_lock_time, {}", calls, time,
                     has_cpu_time_ ? "sum_cpu_time" : "0");
}

Usage CommonWorkload::usage_from(const std::function<double(size_t)>& number) {
  return {.calls = number(0),
          .work = number(1),
          .rows = number(2),
          .seconds = std::max(0.0, number(3) - number(4)) / kPicosecondsPerSecond,
          .cpu_seconds = number(5) / kPicosecondsPerSecond};
}

std::optional<Usage> CommonWorkload::prepared_calls() const {
  const auto sum_of = [&](const std::string& rows) -> std::optional<Usage> {
    const auto sums = connection_.try_query(
        "SELECT SUM(sum_rows_examined), SUM(sum_timer_wait) - SUM(sum_lock_time) FROM performance_schema." + rows,
        {ServerError::Kind::Denied});
    if (!sums) return std::nullopt;
    return Usage{.work = sums->at(0).number(0), .seconds = sums->at(0).number(1) / kPicosecondsPerSecond};
  };
  const auto of_event = [&](const char* name) {
    return sum_of(fmt::format("{} WHERE event_name = 'statement/{}'", kByEvent, name));
  };
  auto calls = of_event("com/Execute");
  const Usage in_sql = calls ? of_event("sql/execute_sql").value_or(Usage{}) : Usage{};
  if (in_sql.work == 0) return calls;
  // histkeeper uses the SQL command EXECUTE too, and only the digests tell others' calls from its own. Either table may
  // have been truncated without the other, so the smaller sum counts.
  const Usage of_others =
      sum_of(fmt::format("{} WHERE digest_text LIKE 'EXECUTE %' AND digest_text NOT LIKE 'EXECUTE `histkeeper%'",
                         kDigests))
          .value_or(in_sql);
  *calls += of_others.work < in_sql.work ? of_others : in_sql;
  return calls;
}

Readings CommonWorkload::read() {
  Readings readings;
  connection_.stream(
      fmt::format("SELECT digest, schema_name, first_seen, max_timer_wait, {} FROM performance_schema.{}",
                  usage_columns("count_star", "sum_timer_wait"), kDigests),
      [&](Fields fields) {
        const auto text = [&](size_t i) { return std::string(fields[i].value_or("")); };
        const auto number = [&](size_t i) { return parse_number<double>(fields[i].value_or("")).value_or(0); };
        const Usage totals = usage_from([&](size_t i) { return number(4 + i); });
        if (fields[0]) {
          readings.statements.push_back({{text(0), text(1)}, totals, text(2), number(3) / kPicosecondsPerSecond});
        } else if (totals.work > 0) {
          readings.unseen.push_back(
              {"statements for which the digest table had no room; raise performance_schema_digests_size",
               totals.seconds});
        }
      });
  return readings;
}

std::map<StatementKey, StatementText> CommonWorkload::texts(const std::vector<StatementKey>& keys) {
  const std::set<StatementKey> wanted(keys.begin(), keys.end());
  std::map<StatementKey, StatementText> found;
  const std::string digests =
      join(keys, ", ", [&](const StatementKey& key) { return connection_.literal(key.digest); });
  for (const Row& row : connection_.query(
           fmt::format("SELECT digest, schema_name, digest_text, LEAST(@@max_digest_length, "
                       "@@performance_schema_max_digest_length) FROM performance_schema.{} WHERE digest IN ({})",
                       kDigests, digests))) {
    const std::string text = row.text(2);
    // MySQL counts the preparation of a statement apart from its calls.
    if (!wanted.contains({row.text(0), row.text(1)}) || text.starts_with("PREPARE ")) continue;
    found[{row.text(0), row.text(1)}] = {text, row.text(1),
                                         static_cast<double>(text.size()) >= kShortestCutText * row.number(3)};
  }
  return found;
}

Obstacle CommonWorkload::cut_cause(const StatementKey& /*key*/) const {
  return "statements whose digests are cut off; raise max_digest_length and performance_schema_max_digest_length, and "
         "restart the server";
}

std::vector<StatementSample> CommonWorkload::running() {
  // The process list cuts a text here.
  constexpr size_t kLongestInfo = 65'535;
  std::vector<StatementSample> samples;
  const Rows rows = connection_.query(
      fmt::format("SELECT db, info, user, {}, state RLIKE 'lock|^Waiting|client|net$|sleep', id FROM "
                  "information_schema.processlist WHERE command IN ('Query', 'Execute') AND info IS NOT NULL AND id <> "
                  "CONNECTION_ID()",
                  connection_.flavor().least_running_seconds));
  // The process list does not show a wait for a row's lock.
  std::set<int64_t> waiting;
  if (std::ranges::any_of(rows, [](const Row& row) { return row.number(3) > 0; })) {
    for (const Row& row :
         connection_
             .try_query("SELECT trx_mysql_thread_id FROM information_schema.innodb_trx WHERE trx_state = 'LOCK WAIT'",
                        {ServerError::Kind::Denied})
             .value_or(Rows{}))
      waiting.insert(row.integer(0));
  }
  for (const Row& row : rows) {
    samples.push_back({{"", row.text(0)},
                       row.text(1),
                       row.text(2),
                       row.number(3),
                       row.text(1).size() >= kLongestInfo,
                       row.flag(4) || waiting.contains(row.integer(5)),
                       fmt::format("KILL QUERY {};", row.integer(5)),
                       connection_.flavor().unsure_running_seconds});
  }
  return samples;
}

Views CommonWorkload::views() {
  Views views;
  for (const Row& row : connection_.query("SELECT table_schema, table_name, view_definition FROM "
                                          "information_schema.views WHERE table_schema NOT IN ('mysql', 'sys', " +
                                          connection_.literal(connection_.options().stats_schema) + ")"))
    views[{lower(row.text(0)), lower(row.text(1))}] = row.text(2);
  for (const Row& row : connection_.query("SELECT routine_schema, routine_name FROM information_schema.routines WHERE "
                                          "routine_type = 'FUNCTION' AND routine_schema NOT IN ('mysql', 'sys')"))
    views[function_view({lower(row.text(0)), lower(row.text(1))})];
  return views;
}

}  // namespace histkeeper
