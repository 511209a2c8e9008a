#pragma once

#include "collectors/catalog.h"
#include "collectors/mysql_common/collation.h"

namespace histkeeper {

class CommonCatalog : public Catalog {
 public:
  explicit CommonCatalog(MySqlConnection& connection) : connection_(connection) {}

  TableInfo describe(const TableName& name) override;
  std::vector<Column> columns_now(const TableName& name) override;
  Ranker ranker(const Column& column) override;

 private:
  // Each query on information_schema costs MySQL as much as a few hundred sampled rows.
  struct Described {
    std::string definition;
    TableInfo table;
    Stopwatch age;
  };

  // Null unless the table was described a short while ago and has not changed since.
  const TableInfo* recent_description(const TableName& name, std::string& definition);

  MySqlConnection& connection_;
  Collations collations_{connection_};
  std::map<TableName, Described> described_;
};

}  // namespace histkeeper
