#pragma once

#include "collectors/mysql_common/session.h"
#include "collectors/row_counts.h"

namespace histkeeper {

// A row in mysql.table_stats overrides InnoDB's count, and nothing renews it. So none is ever created, and one that
// exists is the stored figure.
class MariaDbRowCounts : public RowCounts {
 public:
  explicit MariaDbRowCounts(Session& session) : session_(session) {}

  std::optional<Stored> stored(const TableInfo& table) override;
  bool can_store(const TableInfo& /*table*/) const override { return true; }
  std::string figure_for(const TableInfo& table, double rows) override;
  void store(const TableInfo& table, const std::string& figure, const LoadOptions& options) override;
  std::optional<double> counted(const TableInfo& table) override;
  bool recount(const TableInfo& table, const LoadOptions& options) override;

 private:
  Session& session_;
};

}  // namespace histkeeper
