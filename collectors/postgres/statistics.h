#pragma once

#include "collectors/catalog.h"
#include "collectors/postgres/connection.h"
#include "collectors/postgres/outside_changes.h"
#include "collectors/statistics.h"

namespace histkeeper {

// Whether this role may call the routine of sql/setup.
bool may_use_admin_function(PostgresConnection& connection);

class PostgresStatistics : public Statistics {
 public:
  PostgresStatistics(PostgresConnection& connection, Catalog& catalog, OutsideChanges& outside_changes)
      : connection_(connection), catalog_(catalog), outside_changes_(outside_changes) {}

  StatisticsTraits traits() const override;
  std::map<std::string, std::string> fingerprints(const TableInfo& table) override;
  std::optional<InstalledHistogram> read(const TableInfo& table, const Column& column) override;
  std::string engine_form(const SampledColumn& sampled, const Histogram& histogram) override;
  Obstacle load(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
                const LoadOptions& options) override;
  bool holds(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
             const LoadOptions& options) override;
  void unload(const TableInfo& table, const Column& column, const LoadOptions& options) override;
  std::map<std::string, std::string> analyze(const TableInfo& table, const Columns& columns,
                                             const LoadOptions& options) override;
  void replan(const TableInfo& table) override;
  std::vector<TableName> analyzed_along(const TableInfo& table) override;
  Obstacle holder(const TableName& table) override;
  std::string unblocking_sql(const TableName& table, const Strings& columns) override;
  std::string larger_sample_sql(const TableName& table, const Strings& columns, int sample_factor) override;
  std::string recurrence_advice(const TableName& table, const Strings& columns, bool auto_update) override;

 private:
  std::string own_statistics(const TableInfo& table) const;
  // Empty if the server does not know.
  std::string last_analyzed(const TableName& name);

  PostgresConnection& connection_;
  Catalog& catalog_;
  OutsideChanges& outside_changes_;
};

}  // namespace histkeeper
