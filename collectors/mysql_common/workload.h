#pragma once

#include "collectors/mysql_common/connection.h"
#include "collectors/workload.h"

namespace histkeeper {

constexpr Dialect kMySqlDialect{.backslash_escapes = true,
                                .backticks = true,
                                .double_quoted_text = true,
                                .hash_comments = true,
                                .executable_comments = true,
                                .digits_start_names = true};

constexpr double kPicosecondsPerSecond = 1e12;
constexpr const char* kByEvent = "events_statements_summary_global_by_event_name";

// The digests of performance_schema.
class CommonWorkload : public Workload {
 public:
  CommonWorkload(MySqlConnection& connection, bool has_cpu_time)
      : connection_(connection), has_cpu_time_(has_cpu_time) {}

  Dialect dialect() const override { return kMySqlDialect; }
  std::string work_unit() const override { return "rows"; }
  std::optional<Blindness> blindness() override;
  Readings read() override;
  std::map<StatementKey, StatementText> texts(const std::vector<StatementKey>& keys) override;
  Obstacle cut_cause(const StatementKey& key) const override;
  Views views() override;
  std::vector<StatementSample> running() override;

 protected:
  MySqlConnection& connection() const { return connection_; }
  // The tables of performance_schema that this reads.
  virtual Strings tables_read() const;
  Blindness missing_right(const std::string& table, Blindness::Extent extent) const;
  // The work and the time of all calls of prepared statements, without those of histkeeper and its set-up script.
  // Nothing if this account may not see them.
  std::optional<Usage> prepared_calls() const;
  // The select list for a Usage, and its reading from the numbers at those places.
  std::string usage_columns(std::string_view calls, std::string_view time) const;
  static Usage usage_from(const std::function<double(size_t)>& number);

 private:
  MySqlConnection& connection_;
  bool has_cpu_time_;
};

}  // namespace histkeeper
