#pragma once

#include "collectors/mariadb/column_stats.h"
#include "collectors/mysql_common/statistics.h"

namespace histkeeper {

class MariaDbStatistics : public CommonStatistics {
 public:
  using CommonStatistics::CommonStatistics;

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
  bool flush(const TableName& table, const FlushOptions& options) override;
  Obstacle withdrawal_obstacle(const TableName& table, const FlushOptions& options) override;
  std::string unblocking_sql(const TableName& table, const Strings& columns) override;
  std::string recurrence_advice(const TableName& table, const Strings& columns, bool auto_update) override;
  bool is_signed(const InstalledHistogram& histogram) const override;

 private:
  ColumnStats row_for(const InstalledHistogram& installed, const Column& column, const LoadOptions& options);
};

}  // namespace histkeeper
