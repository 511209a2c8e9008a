#pragma once

#include "collectors/catalog.h"
#include "collectors/postgres/connection.h"

namespace histkeeper {

// The values of TableInfo::kind.
constexpr std::string_view kPlainRelation = "table";
constexpr std::string_view kPartitionedRelation = "partitioned table";
constexpr std::string_view kParentRelation = "inheritance parent";
constexpr std::string_view kForeignRelation = "foreign table";

// Where Citus is installed, this lists the tables whose own counters and pages show nothing.
constexpr std::string_view kDistributedTables = "SELECT logicalrelid::oid FROM pg_dist_partition ";

inline bool has_inherited_statistics(const TableInfo& table) {
  return table.kind == kPartitionedRelation || table.kind == kParentRelation;
}

// From the server's output, under the settings that PostgresConnection pins.
std::string canonical_postgres_value(const Column& column, std::string_view text);

class PostgresCatalog : public Catalog {
 public:
  explicit PostgresCatalog(PostgresConnection& connection) : connection_(connection) {}

  TableInfo describe(const TableName& name) override;
  std::vector<Column> columns_now(const TableName& name) override;
  Ranker ranker(const Column& column) override;

 private:
  bool is_sortable(const std::string& type);
  bool sorts_by_bytes(const std::string& collation);
  void read_limits(TableInfo& table);

  PostgresConnection& connection_;
  std::map<std::string, bool> sortable_;
  std::map<std::string, bool> byte_order_;
};

}  // namespace histkeeper
