#pragma once

#include "collectors/catalog.h"
#include "collectors/index_statistics.h"
#include "collectors/mysql_common/session.h"
#include "collectors/sampler.h"

namespace histkeeper {

// What the index statistics of MySQL and MariaDB share.
class CommonIndexStatistics : public IndexStatistics {
 public:
  CommonIndexStatistics(Session& session, Catalog& catalog, Sampler& sampler)
      : session_(session), catalog_(catalog), sampler_(sampler) {}

  IndexMeasurements measure(const TableInfo& table, const IndexReadings& believed,
                            const MeasureRequest& request) override;
  bool can_recount(const TableInfo& table) const override { return table.kind == "InnoDB"; }

 protected:
  Session& session() const { return session_; }
  MySqlConnection& connection() const { return session_.connection; }

  // What the optimizer has, given that it takes the table to have so many rows.
  IndexReadings read_optimizer(const TableInfo& table, double rows);
  // Nothing if this account may not see them.
  std::map<std::string, Figures> stored_if_visible(const TableInfo& table);
  // Whether that can be what it makes of a stored figure. It shows only whole numbers of keys.
  static bool is_shown_as(double stored_rows_per_key, double shown, double rows);
  // The lasting cure for figures that come from InnoDB.
  LastingCure cure_innodb(const TableInfo& table, const Index* index, double shortfall);

 private:
  Session& session_;
  Catalog& catalog_;
  Sampler& sampler_;
};

}  // namespace histkeeper
