// What MySQL and MariaDB share: catalog, sampling, collations and time zones.
#pragma once

#include "collectors/cached.h"
#include "collectors/mysql_common/collation.h"
#include "collectors/mysql_common/connection.h"
#include "collectors/server.h"

namespace histkeeper {

class FamilyServer : public Server {
 public:
  explicit FamilyServer(std::unique_ptr<FamilyConnection> connection)
      : connection_(std::move(connection)), collations_(*connection_) {}

  FamilyConnection& connection() override { return *connection_; }
  Poll poll() override;
  int64_t uncommitted_rows() override;
  std::string read_only_reason() override;
  bool try_lead(const std::string& name) override;
  TableInfo describe(const TableName& name) override;
  std::vector<Column> columns_now(const TableName& name) override;
  SampleBuffer sample(const TableInfo& table, const Columns& columns, const SampleRequest& request) override;
  SampleBuffer scan(const TableInfo& table, const Columns& columns, int rows) override;
  Ranker ranker(const Column& column) override;
  Strings extremes(const TableInfo& table, const Column& column) override;
  Histogram import_histogram(const Json& json, const Column& column) override;
  std::string sampling_obstacle() const override { return loading_obstacle(); }
  std::vector<double> explain(const TableInfo& table, const Column& column,
                              const std::vector<Condition>& conditions) override;
  std::vector<Right> rights(const std::vector<TableName>& watched, const std::vector<TableName>& refreshed,
                            bool publish) override;

 protected:
  struct CatalogTable {
    bool innodb = false;
    std::string definition_mark;
    std::string identity;
  };
  using Catalog = std::map<TableName, CatalogTable>;
  using Status = std::map<std::string, int64_t>;
  using TableMarks = std::map<TableName, std::string>;

  // Fills in the counters of `poll.tables`, which lists the catalog's tables in order.
  virtual void read_counters(const Catalog& catalog, const Status& status, Poll& poll) = 0;
  // Rows of InnoDB's name for a table or partition, its id and its number of columns.
  virtual std::string innodb_tables_query() const = 0;
  // Changes when a histogram may have changed by other means than ANALYZE.
  virtual std::string histograms_trigger(const Status& /*status*/) const { return ""; }
  // Rows of schema, table and a mark.
  virtual std::string histogram_marks_query() const = 0;
  virtual bool is_replica() = 0;
  virtual void add_engine_rights(const std::vector<TableName>& refreshed, std::vector<Right>& rights) = 0;
  std::string constant(const Column& column, const std::string& value) override;

  // The condition on a schema column that keeps the watched schemas.
  std::string in_scope(std::string_view column) const;
  // The table that InnoDB's name for a table or partition belongs to.
  const TableName* table_of(std::string_view innodb_name) const;
  static Reading* find_reading(Poll& poll, const TableName& name);

  // Evaluates one SQL expression per value.
  Strings evaluate(const Strings& values, const std::function<std::string(const std::string&)>& expression);
  // TIMESTAMP bounds are UTC in histkeeper, and in the server's time zone in its optimizer.
  void to_server_zone(Histogram& histogram, const Column& column);
  void to_utc(Histogram& histogram, const Column& column);

  // Whether what is loaded with these options reaches replicas.
  bool reaches_replicas(const LoadOptions& options);
  // Whether the definer routines of sql/setup are there for this account.
  bool has_admin_routine(const std::string& name);
  // Runs ANALYZE, or a routine that does, and returns the text of each error that came as a result row.
  Strings run_analyze(const std::string& sql, const TableName& table, bool long_running);
  // Whether this account may run the statement, which is prepared and not executed.
  bool may_run(const std::string& sql);
  std::string account();
  // The right to run ANALYZE on the tables: by INSERT on each, or through the routine that the set-up script creates.
  Right analyze_right(std::string purpose, const std::vector<TableName>& tables, const std::string& routine,
                      std::string_view script);

 private:
  // Null unless the table was described a short while ago and has not changed since.
  const TableInfo* recent_description(const TableName& name, std::string& definition);
  Status read_status();
  // Texts that change with DDL, and with other people's ANALYZE.
  std::pair<std::string, std::string> read_triggers(const Status& status);
  Catalog read_catalog();
  void convert_bounds(Histogram& histogram, const std::function<Strings(const Strings&)>& convert,
                      const Column& column);

  std::unique_ptr<FamilyConnection> connection_;
  Collations collations_;
  // Each query on information_schema costs MySQL as much as a few hundred sampled rows.
  struct Described {
    std::string definition;
    TableInfo table;
    Stopwatch age;
  };
  std::map<TableName, Described> described_;
  Cached<Catalog> catalog_;
  Cached<TableMarks> histogram_marks_;
  std::map<std::string, TableName, std::less<>> innodb_names_;
  std::map<std::string, bool> admin_routines_;
  int64_t own_analyzes_ = 0;
  std::string seen_analyzes_;
  std::string settled_counters_;  // as of the last poll, if nothing that they count was running then
  bool ddl_running_ = false;
  Rows innodb_tables_;
  bool leading_ = false;
};

}  // namespace histkeeper
