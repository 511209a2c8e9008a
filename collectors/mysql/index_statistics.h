#pragma once

#include "collectors/mysql/session.h"
#include "collectors/mysql_common/index_statistics.h"

namespace histkeeper {

// InnoDB keeps the number of keys in mysql.innodb_index_stats, and overwrites that whenever it counts anew. A cell is
// the length of a prefix, followed by InnoDB's name for the partition.
class MySqlIndexStatistics : public CommonIndexStatistics {
 public:
  MySqlIndexStatistics(MySqlSession& session, Catalog& catalog, Sampler& sampler)
      : CommonIndexStatistics(session, catalog, sampler), mysql_(session) {}

  IndexReadings read(const TableInfo& table) override;
  std::map<std::string, Figures> stored(const TableInfo& table) override;
  bool is_lost_by_recounts() const override { return true; }
  std::optional<std::string> recount_in_queue(const TableInfo& table) override;
  Obstacle storing_obstacle(const TableInfo& table, const LoadOptions& load, const FlushOptions& flush) override;
  Figures figures_for(const TableInfo& table, const Index& index, const std::vector<double>& rows_per_key) override;
  void store(const TableInfo& table, const Index& index, const Figures& figures, const LoadOptions& options) override;
  LastingCure lasting_cure(const TableInfo& table, const Index* index, const IndexReading& reading,
                           double shortfall) override;
  std::string unblocking_sql(const TableName& table, const std::string& index) override;

 private:
  // SQL for the rows of a table and its partitions.
  std::string names_partitions(const TableName& table) const;
  // By InnoDB's name for each partition, which is empty for a whole table.
  std::map<std::string, double> counted_rows(const TableInfo& table);

  MySqlSession& mysql_;
};

// What this account lacks to store figures, as GRANT statements.
std::string missing_innodb_stats_grants(MySqlConnection& connection);

}  // namespace histkeeper
