#pragma once

#include "collectors/mysql_common/index_statistics.h"

namespace histkeeper {

// A row in mysql.index_stats overrides InnoDB until someone replaces it. A cell is the length of a prefix.
class MariaDbIndexStatistics : public CommonIndexStatistics {
 public:
  using CommonIndexStatistics::CommonIndexStatistics;

  IndexReadings read(const TableInfo& table) override;
  std::map<std::string, Figures> stored(const TableInfo& table) override;
  bool is_lost_by_recounts() const override { return false; }
  Obstacle storing_obstacle(const TableInfo& table, const LoadOptions& load, const FlushOptions& flush) override;
  Figures figures_for(const TableInfo& table, const Index& index, const std::vector<double>& rows_per_key) override;
  void store(const TableInfo& table, const Index& index, const Figures& figures, const LoadOptions& options) override;
  LastingCure lasting_cure(const TableInfo& table, const Index* index, const IndexReading& reading,
                           double shortfall) override;
  std::string unblocking_sql(const TableName& table, const std::string& index) override;
};

// What this account lacks to store figures, as GRANT statements.
std::string missing_index_stats_grants(MySqlConnection& connection);

}  // namespace histkeeper
