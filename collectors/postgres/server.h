#pragma once

#include <unordered_map>

#include "collectors/cached.h"
#include "collectors/postgres/connection.h"
#include "collectors/server.h"

namespace histkeeper {

class PostgresServer : public Server {
 public:
  PostgresServer(const ServerOptions& options, const Stop& stop) : connection_(options, stop) {}

  PostgresConnection& connection() override { return connection_; }
  Poll poll() override;
  std::string read_only_reason() override;
  bool try_lead(const std::string& name) override;
  TableInfo describe(const TableName& name) override;
  std::vector<Column> columns_now(const TableName& name) override;
  std::map<std::string, std::string> histogram_marks(const TableInfo& table) override;
  std::optional<InstalledHistogram> read_histogram(const TableInfo& table, const Column& column) override;
  std::optional<int64_t> changes_since_analyze(const TableInfo& table) override;
  SampleBuffer sample(const TableInfo& table, const Columns& columns, const SampleRequest& request) override;
  SampleBuffer scan(const TableInfo& table, const Columns& columns, int rows) override;
  bool is_comparable(const Column& column, const Cells& sampled) override;
  Ranker ranker(const Column& column) override;
  std::string sampling_obstacle() const override { return "PostgreSQL's autovacuum would overwrite loaded statistics"; }
  std::string loading_obstacle() const override;
  bool overwrites_histograms() const override { return true; }
  void load(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
            const LoadOptions& options) override;
  void unload(const TableInfo& table, const Column& column, const LoadOptions& options) override;
  std::map<std::string, std::string> analyze(const TableInfo& table, const Columns& columns,
                                             const LoadOptions& options) override;
  std::vector<double> explain(const TableInfo& table, const Column& column,
                              const std::vector<Condition>& conditions) override;
  std::vector<Right> rights(const std::vector<TableName>& watched, const std::vector<TableName>& refreshed,
                            bool publish) override;

 protected:
  std::string constant(const Column& column, const std::string& value) override;

 private:
  struct Relation {
    TableName name;
    char kind = 'r';
    std::string definition_mark;
    std::vector<uint32_t> children;
    std::shared_ptr<const RemoteTable> remote;
  };
  using Relations = std::unordered_map<uint32_t, Relation>;
  struct Counter {
    int64_t writes = 0;
    std::string file;
    std::string analyzes;
  };
  using Counters = std::unordered_map<uint32_t, Counter>;

  Relations read_relations();
  static void add_descendants(const Relations& relations, const Counters& counters, const Relation& parent,
                              Reading& reading);
  bool is_sortable(const std::string& type);
  std::string own_statistics(const TableInfo& table) const;
  // Empty if the server does not know.
  std::string last_analyzed(const TableName& name);
  bool may_use_admin_function();

  PostgresConnection connection_;
  Cached<Relations> relations_;
  std::map<std::string, bool> sortable_;
  bool leading_ = false;
};

// The values of TableInfo::kind.
constexpr std::string_view kPlainRelation = "table";
constexpr std::string_view kPartitionedRelation = "partitioned table";
constexpr std::string_view kParentRelation = "inheritance parent";
constexpr std::string_view kForeignRelation = "foreign table";

inline bool has_inherited_statistics(const TableInfo& table) {
  return table.kind == kPartitionedRelation || table.kind == kParentRelation;
}

// From the server's output, under the settings that PostgresConnection pins.
std::string canonical_postgres_value(const Column& column, std::string_view text);

}  // namespace histkeeper
