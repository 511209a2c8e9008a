#pragma once

#include "collectors/mysql_common/server.h"

namespace histkeeper {

class MySqlServer : public FamilyServer {
 public:
  explicit MySqlServer(std::unique_ptr<FamilyConnection> connection);

  std::map<std::string, std::string> histogram_marks(const TableInfo& table) override;
  std::optional<InstalledHistogram> read_histogram(const TableInfo& table, const Column& column) override;
  std::string loading_obstacle() const override;
  void load(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
            const LoadOptions& options) override;
  void unload(const TableInfo& table, const Column& column, const LoadOptions& options) override;
  std::map<std::string, std::string> analyze(const TableInfo& table, const Columns& columns,
                                             const LoadOptions& options) override;

  bool needs_recount(const TableInfo& table) const override { return table.kind == "InnoDB"; }
  void recount(const TableInfo& table, const LoadOptions& options) override;
  double row_count(const TableName& name) override;

 protected:
  void read_counters(const Catalog& catalog, const Status& status, Poll& poll) override;
  std::string innodb_tables_query() const override;
  std::string histogram_marks_query() const override;
  bool is_replica() override;
  void add_engine_rights(const std::vector<TableName>& refreshed, std::vector<Right>& rights) override;

 private:
  // The JSON that USING DATA takes.
  std::string loadable_json(Histogram histogram, const Column& column);
  // UPDATE HISTOGRAM with `data`, or with `buckets` if that is empty; DROP HISTOGRAM if both are.
  // With no columns, a plain ANALYZE TABLE.
  Strings change_histograms(const TableName& table, const Strings& columns, const std::string& data, int buckets,
                            bool replicate);
  void give_way_to_long_statements(const TableName& table);

  int version_;
  Cached<std::string> counters_problem_;
};

}  // namespace histkeeper
