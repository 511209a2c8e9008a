#pragma once

#include "collectors/postgres/connection.h"
#include "collectors/tuning.h"

namespace histkeeper {

// A qualified name for a new statistics object on these columns or expressions.
std::string free_statistics_name(PostgresConnection& connection, const TableName& table, const Strings& subjects);

class PostgresTuning : public Tuning {
 public:
  explicit PostgresTuning(PostgresConnection& connection) : connection_(connection) {}

  std::string table_sql(const TableName& table, const std::string& alias) const override;
  SlowCause parameter_cause() const override { return SlowCause::GenericPlan; }
  std::optional<TrialQuery> with_generic_plan(const TrialQuery& query) override;
  std::vector<Tweak> tweaks(const TrialQuery& query, const Plan& plan, const std::map<TableName, TableInfo>& tables,
                            const std::string& role) override;
  bool can_define_statistics() const override { return true; }
  std::optional<StatisticDefinition> joint_statistic(const TableInfo& table, const Strings& columns,
                                                     const Strings& expressions) override;
  std::optional<StatisticDefinition> finer_histogram(const TableInfo& table, const std::string& column) override;
  std::string analyze_sql(const TableName& table, const Strings& columns) const override;

 private:
  PostgresConnection& connection_;
};

}  // namespace histkeeper
