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
  void load(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
            const LoadOptions& options) override;
  bool holds(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
             const LoadOptions& options) override;
  void unload(const TableInfo& table, const Column& column, const LoadOptions& options) override;
  std::map<std::string, std::string> analyze(const TableInfo& table, const Columns& columns,
                                             const LoadOptions& options) override;
  bool flush(const TableName& table) override;
  bool has_stale_index_statistics(const TableInfo& table, const LoadOptions& options) override;
  void recount(const TableInfo& table, const LoadOptions& options) override;
  bool has_stale_row_count(const TableInfo& table, const LoadOptions& options) override;
  void store_row_count(const TableInfo& table, const LoadOptions& options) override;

 private:
  ColumnStats row_for(const InstalledHistogram& installed, const Column& column, const LoadOptions& options);
  // These change the statistics tables, in or out of the binary log.
  void with_binary_log(const TableName& table, bool replicate, const std::function<void()>& write);
  void write_statistics(const TableName& table, const Strings& statements, bool replicate);
};

}  // namespace histkeeper
