#pragma once

#include "collectors/catalog.h"
#include "collectors/postgres/connection.h"
#include "collectors/statistics.h"

namespace histkeeper {

// Whether this role may call the routine of sql/setup.
bool may_use_admin_function(PostgresConnection& connection);

class PostgresStatistics : public Statistics {
 public:
  PostgresStatistics(PostgresConnection& connection, Catalog& catalog) : connection_(connection), catalog_(catalog) {}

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
  void replan(const TableInfo& table, double rows) override;
  bool has_stale_row_count(const TableInfo& table, const LoadOptions& options) override;
  void store_row_count(const TableInfo& table, const LoadOptions& options) override;
  std::vector<TableName> analyzed_along(const TableInfo& table) override;

 private:
  std::string own_statistics(const TableInfo& table) const;
  // `fields` are further arguments of pg_restore_relation_stats, as SQL over the table's row `c` of pg_class.
  void restore_relation(const TableInfo& table, const std::string& fields);
  // Empty if the server does not know.
  std::string last_analyzed(const TableName& name);

  PostgresConnection& connection_;
  Catalog& catalog_;
};

}  // namespace histkeeper
