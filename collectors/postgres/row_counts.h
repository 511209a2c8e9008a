#pragma once

#include "collectors/postgres/connection.h"
#include "collectors/postgres/outside_changes.h"
#include "collectors/row_counts.h"

namespace histkeeper {

// SQL that changes the table's row of pg_class. `fields` are further arguments of pg_restore_relation_stats.
std::string restore_relation_call(const Connection& connection, const TableName& table, const std::string& fields);

// The figure is relpages and reltuples, with a space between them. The planner takes their ratio for the density of
// rows.
class PostgresRowCounts : public RowCounts {
 public:
  PostgresRowCounts(PostgresConnection& connection, OutsideChanges& outside_changes)
      : connection_(connection), outside_changes_(outside_changes) {}

  std::optional<Stored> stored(const TableInfo& table) override;
  bool can_store(const TableInfo& table) const override;
  std::string figure_for(const TableInfo& table, double rows) override;
  void store(const TableInfo& table, const std::string& figure, const LoadOptions& options) override;

 private:
  // `fields` are SQL over the table's row of pg_class.
  Row select(const TableInfo& table, const std::string& fields);

  PostgresConnection& connection_;
  OutsideChanges& outside_changes_;
};

}  // namespace histkeeper
