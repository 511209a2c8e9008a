#pragma once

#include "collectors/mysql/session.h"
#include "collectors/mysql_common/statistics.h"

namespace histkeeper {

class MySqlStatistics : public CommonStatistics {
 public:
  MySqlStatistics(MySqlSession& session, Catalog& catalog) : CommonStatistics(session, catalog), mysql_(session) {}

  StatisticsTraits traits() const override;
  std::map<std::string, std::string> fingerprints(const TableInfo& table) override;
  std::optional<InstalledHistogram> read(const TableInfo& table, const Column& column) override;
  std::string engine_form(const SampledColumn& sampled, const Histogram& histogram) override;
  Obstacle load(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
                const LoadOptions& options) override;
  bool holds(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
             const LoadOptions& options) override;
  void unload(const TableInfo& table, const Column& column, const LoadOptions& options) override;
  std::map<std::string, std::string> analyze(const TableInfo& table, const Columns& columns,
                                             const LoadOptions& options) override;
  void together(const std::function<void()>& work) override { mysql_.gate.together(work); }
  Duration time_waited() const override { return mysql_.gate.time_watched(); }
  bool flush(const TableName& table, const FlushOptions& options) override;
  std::string unblocking_sql(const TableName& table, const Strings& columns) override;
  std::string recurrence_advice(const TableName& table, const Strings& columns, bool auto_update) override;

 private:
  // The consequence, if this server or a listed replica lacks the trait.
  Obstacle lack_of(bool MySqlTraits::* trait, const std::string& consequence) const;
  // Why no histogram of the column may be loaded, whatever its values are.
  Obstacle obstacle_for(const Column& column) const;
  // Says so, if this server or a listed replica is one that a load of long values kills.
  Obstacle crash_on(const std::string& histogram) const;
  std::map<std::string, std::string> run_own_analyze(const TableInfo& table, const Columns& columns,
                                                     const LoadOptions& options);
  // The JSON that USING DATA takes.
  Json loadable_json(const InstalledHistogram& installed, const Column& column);

  void read_ahead(const TableInfo& table);

  MySqlSession& mysql_;
  // Histograms that one query has read after an ANALYZE of many columns, by the column's name in lower case. `read`
  // takes each once, and `fingerprints` drops those that have changed since.
  struct ReadAhead {
    TableName table;
    std::map<std::string, Row> rows;  // of the JSON and its stamp
  };
  ReadAhead read_ahead_;
};

}  // namespace histkeeper
