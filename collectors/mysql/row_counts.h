#pragma once

#include "collectors/mysql/session.h"
#include "collectors/row_counts.h"

namespace histkeeper {

// The optimizer goes by InnoDB's own count alone.
class MySqlRowCounts : public RowCounts {
 public:
  explicit MySqlRowCounts(MySqlSession& session) : session_(session) {}

  std::optional<double> counted(const TableInfo& table) override;
  bool is_reset_by_loads(const TableInfo& table) const override { return table.kind == "InnoDB"; }
  bool recount(const TableInfo& table, const LoadOptions& options) override;

 private:
  MySqlSession& session_;
};

}  // namespace histkeeper
