#include "collectors/mysql_common/workload.h"

#include <fmt/format.h>
#include <set>

namespace histkeeper {
namespace {

constexpr const char* kDigests = "events_statements_summary_by_digest";
// The limit is on the tokens that a text is made from. Those of a name or a literal take more bytes than its text.
constexpr double kShortestCutText = 0.75;

}  // namespace

Blindness CommonWorkload::missing_right(const std::string& table, bool total) const {
  const std::string account = connection_.account();
  return {{"this account may not read performance_schema." + table,
           join(tables_read(), "\n",
                [&](const std::string& each) {
                  return fmt::format("GRANT SELECT ON performance_schema.{} TO {};", each, account);
                })},
          total};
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
  if (!recent) return missing_right(kDigests, true);
  if (recent->at(0).integer(0) == 0)
    return Blindness{
        {"performance_schema counts no statements; enable the consumer statements_digest and the instruments "
         "statement/%"}};
  if (recent->at(0).integer(1) == 0) return std::nullopt;
  return Blindness{{fmt::format("performance_schema.{} is full, so new statements are not counted; truncate it, or "
                                "raise performance_schema_digests_size",
                                kDigests)},
                   false};
}

std::vector<StatementReading> CommonWorkload::read() {
  std::vector<StatementReading> readings;
  connection_.stream(
      fmt::format("SELECT digest, schema_name, count_star, sum_rows_examined, sum_rows_sent + sum_rows_affected, "
                  "sum_timer_wait, first_seen FROM performance_schema.{} WHERE digest IS NOT NULL",
                  kDigests),
      [&](Fields fields) {
        const auto text = [&](size_t i) { return std::string(fields[i].value_or("")); };
        const auto number = [&](size_t i) { return parse_number<double>(fields[i].value_or("")).value_or(0); };
        readings.push_back({{text(0), text(1)}, {number(2), number(3), number(4), number(5) / 1e12}, text(6)});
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

Views CommonWorkload::views() {
  Views views;
  for (const Row& row : connection_.query("SELECT table_schema, table_name, view_definition FROM "
                                          "information_schema.views WHERE table_schema NOT IN ('mysql', 'sys', " +
                                          connection_.literal(connection_.options().stats_schema) + ")"))
    views[{lower(row.text(0)), lower(row.text(1))}] = row.text(2);
  return views;
}

}  // namespace histkeeper
