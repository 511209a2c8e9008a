#include "collectors/mysql/workload.h"

#include <fmt/format.h>

#include "collectors/mysql_common/client_collation.h"
#include "collectors/mysql_common/prepared_workload.h"

namespace histkeeper {
namespace {

// What MySQL adds to either way of counting statements.
template <class Counting>
class MySqlWorkload : public Counting {
 public:
  using Counting::Counting;

  std::vector<StatementSample> kept_samples() override {
    std::vector<StatementSample> samples;
    for (const Row& row :
         visible("SELECT digest, schema_name, query_sample_text, sum_timer_wait, LENGTH(query_sample_text) + 4 >= "
                 "@@performance_schema_max_sql_text_length FROM performance_schema.events_statements_summary_by_digest "
                 "WHERE sum_rows_examined > 0 AND digest IS NOT NULL AND digest_text NOT LIKE 'PREPARE %'"))
      samples.push_back(
          {{row.text(0), row.text(1)}, row.text(2), "", row.number(3) / kPicosecondsPerSecond, row.flag(4)});
    return samples;
  }

  Strings prepared_texts() override {
    Strings texts;
    for (const char* query : {"SELECT query_sample_text FROM performance_schema.events_statements_summary_by_digest "
                              "WHERE digest_text LIKE 'PREPARE %'",
                              "SELECT sql_text FROM performance_schema.prepared_statements_instances GROUP BY 1"}) {
      for (const Row& row : visible(query)) texts.push_back(row.text(0));
    }
    return texts;
  }

  std::optional<Risk> parameter_risk() override {
    const std::string fact =
        "MySQL uses histograms only in part for the parameters of prepared statements: it does not look their values "
        "up";
    const std::optional<Usage> prepared = this->prepared_calls();
    if (prepared && prepared->work == 0) return std::nullopt;
    Rows times = !prepared
                     ? Rows{}
                     : visible(fmt::format(
                           "SELECT {:e} / SUM(sum_timer_wait) FROM performance_schema.{} WHERE sum_rows_examined > 0",
                           prepared->seconds * kPicosecondsPerSecond, kByEvent));
    if (times.empty() && this->connection().mysql_traits().digests_prepared) {
      times = visible(
          "SELECT SUM(IF(digest_text LIKE 'EXECUTE %', sum_timer_wait, 0)) / SUM(sum_timer_wait) FROM "
          "performance_schema.events_statements_summary_by_digest WHERE sum_rows_examined > 0");
    }
    if (times.empty()) return Risk{fact + "; this account may not see how much of the server's work that concerns"};
    // A smaller share would be printed as 0%.
    constexpr double kLeastShare = 0.0005;
    if (times[0].number(0) < kLeastShare) return std::nullopt;
    return Risk{
        fmt::format("{}. Prepared statements take {} of this server's statement time; a driver that prepares them by "
                    "itself avoids that",
                    fact, format_percent(times[0].number(0)))};
  }

  std::optional<Risk> collation_risk(const std::vector<TableName>& tables) override {
    return find_collation_risk(this->connection(), tables);
  }

 private:
  Rows visible(const std::string& query) const {
    return this->connection().try_query(query, {ServerError::Kind::Denied}).value_or(Rows{});
  }
};

}  // namespace

std::unique_ptr<Workload> mysql_workload(MySqlConnection& connection) {
  const MySqlTraits& traits = connection.mysql_traits();
  if (traits.digests_prepared)
    return std::make_unique<MySqlWorkload<CommonWorkload>>(connection, traits.counts_cpu_time);
  // An account from an earlier release lacks the right, and goes on with the digests alone.
  return std::make_unique<MySqlWorkload<PreparedWorkload>>(connection, traits.counts_cpu_time,
                                                           Blindness::Extent::Unknown);
}

}  // namespace histkeeper
