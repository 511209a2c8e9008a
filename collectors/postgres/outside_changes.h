#pragma once

#include <map>
#include <set>

#include "collectors/cached.h"
#include "collectors/postgres/connection.h"

namespace histkeeper {

// Finds the changes of statistics that the count of a table's ANALYZE runs does not show: a row count from VACUUM or
// CREATE INDEX, statistics that were loaded from a dump, and an ANALYZE that commits after it has been counted.
class OutsideChanges {
 public:
  // What a poll has read of one table.
  struct Sighting {
    uint32_t oid = 0;
    std::string analyzes;
    std::string row_count;
  };

  explicit OutsideChanges(PostgresConnection& connection) : connection_(connection) {}

  // Returns the tables that have changed so since the last call. `writes` changes with each write to pg_statistic.
  std::set<TableName> find(std::map<TableName, Sighting> tables, const std::string& writes);
  // What this connection has changed is not reported.
  void on_own_change(const TableName& table);

 private:
  void find_commits(const std::map<TableName, Sighting>& tables, std::set<TableName>& changed);
  void find_loads(std::set<TableName>& changed);

  PostgresConnection& connection_;
  std::map<TableName, Sighting> known_;
  std::set<TableName> uncommitted_;          // their ANALYZE has been counted, and may not have ended
  std::map<TableName, std::string> hashes_;  // of their rows of pg_stats; empty where that is to be learned anew

  int64_t polls_ = 0;
  Cached<bool> search_;
};

}  // namespace histkeeper
