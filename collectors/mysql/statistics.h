#pragma once

#include "collectors/mysql_common/statistics.h"

namespace histkeeper {

class MySqlStatistics : public CommonStatistics {
 public:
  using CommonStatistics::CommonStatistics;

  StatisticsTraits traits() const override;
  std::map<std::string, std::string> fingerprints(const TableInfo& table) override;
  std::optional<InstalledHistogram> read(const TableInfo& table, const Column& column) override;
  void load(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
            const LoadOptions& options) override;
  bool holds(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
             const LoadOptions& options) override;
  void unload(const TableInfo& table, const Column& column, const LoadOptions& options) override;
  std::map<std::string, std::string> analyze(const TableInfo& table, const Columns& columns,
                                             const LoadOptions& options) override;
  bool needs_recount(const TableInfo& table) const override { return table.kind == "InnoDB"; }
  void recount(const TableInfo& table, const LoadOptions& options) override;
  double row_count(const TableInfo& table) override;

 private:
  // The JSON that USING DATA takes.
  Json loadable_json(const InstalledHistogram& installed, const Column& column);
  // UPDATE HISTOGRAM with `data`, or with `buckets` if that is empty; DROP HISTOGRAM if both are.
  // With no columns, a plain ANALYZE TABLE.
  Strings change_histograms(const TableName& table, const Strings& columns, const std::string& data, int buckets,
                            bool replicate);
  void give_way_to_long_statements(const TableName& table);
};

}  // namespace histkeeper
