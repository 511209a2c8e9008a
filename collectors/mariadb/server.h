#pragma once

#include "collectors/mysql_common/idle_detector.h"
#include "collectors/mysql_common/server.h"

namespace histkeeper {

class MariaDbServer : public FamilyServer {
 public:
  explicit MariaDbServer(std::unique_ptr<FamilyConnection> connection);

  std::map<std::string, std::string> histogram_marks(const TableInfo& table) override;
  std::optional<InstalledHistogram> read_histogram(const TableInfo& table, const Column& column) override;
  std::string loading_obstacle() const override;
  void load(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
            const LoadOptions& options) override;
  void unload(const TableInfo& table, const Column& column, const LoadOptions& options) override;
  std::map<std::string, std::string> analyze(const TableInfo& table, const Columns& columns,
                                             const LoadOptions& options) override;
  int64_t take_own_writes() override;
  bool needs_flush() const override { return true; }
  bool flush(const TableName& table) override;

 protected:
  void read_counters(const Catalog& catalog, const Status& status, Poll& poll) override;
  std::string innodb_tables_query() const override;
  std::string histograms_trigger(const Status& status) const override;
  std::string histogram_marks_query() const override;
  bool is_replica() override;
  void add_engine_rights(const std::vector<TableName>& refreshed, std::vector<Right>& rights) override;

 private:
  bool read_exact_counters(Poll& poll);
  bool read_innodb_counters(const Catalog& catalog, const Status& status, Poll& poll);
  void read_update_times(Poll& poll);
  // These change the statistics tables, in or out of the binary log.
  void with_binary_log(bool replicate, const std::function<void()>& write);
  void write_statistics(const Strings& statements, bool replicate);

  int version_;
  int64_t own_writes_ = 0;
  Stillness stillness_;
  Rows innodb_counters_;  // empty if they cannot be read
  Cached<TableMarks> recalculations_;
};

}  // namespace histkeeper
