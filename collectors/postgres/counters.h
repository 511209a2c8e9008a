#pragma once

#include <unordered_map>

#include "collectors/cached.h"
#include "collectors/counters.h"
#include "collectors/postgres/connection.h"
#include "collectors/postgres/outside_changes.h"

namespace histkeeper {

// The catalog is read again only after the server has counted writes to it.
class PostgresCounters : public Counters {
 public:
  explicit PostgresCounters(PostgresConnection& connection) : connection_(connection), outside_changes_(connection) {}

  OutsideChanges& outside_changes() { return outside_changes_; }

  Poll poll() override;
  std::optional<int64_t> changes_since_analyze(const TableInfo& table) override;

 private:
  struct Relation {
    TableName name;
    char kind = 'r';  // 'f' for any whose rows lie elsewhere
    std::string definition_fingerprint;
    std::vector<uint32_t> children;
    std::shared_ptr<const RemoteTable> remote;
    bool tool_table = false;
  };
  using Relations = std::unordered_map<uint32_t, Relation>;
  struct Counter {
    int64_t writes = 0;
    std::string file;
    std::string analyzes;
    std::string row_count;
    int64_t bytes = 0;
  };
  using CounterMap = std::unordered_map<uint32_t, Counter>;

  Relations read_relations();
  void read_sizes(CounterMap& counters);
  std::set<TableName> find_outside_changes(const Relations& relations, const CounterMap& counters,
                                           const std::string& writes);
  static void add_descendants(const Relations& relations, const CounterMap& counters, const Relation& parent,
                              Reading& reading);

  PostgresConnection& connection_;
  OutsideChanges outside_changes_;
  Cached<Relations> relations_;
  int64_t polls_ = 0;
  std::string wal_position_;
  std::string activity_;  // changes with each statement or session of another client
};

}  // namespace histkeeper
