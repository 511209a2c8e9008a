#pragma once

#include "collectors/derived_statistics.h"
#include "collectors/postgres/connection.h"

namespace histkeeper {

// Only a table's owner may read these statistics, so they are judged by what EXPLAIN makes of them.
class PostgresDerivedStatistics : public DerivedStatistics {
 public:
  explicit PostgresDerivedStatistics(PostgresConnection& connection) : connection_(connection) {}

  DerivedTest test(const TableInfo& table, uint64_t seed) override;

 private:
  PostgresConnection& connection_;
};

}  // namespace histkeeper
