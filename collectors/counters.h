#pragma once

#include <memory>

#include "base/endpoint.h"
#include "base/interface.h"
#include "base/time.h"
#include "stats/table.h"

namespace histkeeper {

// Where a foreign table's rows live.
struct RemoteTable {
  HostPort address;
  std::string database;
  TableName name;
};

// Identities and fingerprints are opaque: only a change in one means something.
struct Reading {
  TableName name;
  bool counted = true;
  bool evadable = false;            // a session can write without being counted
  int64_t writes = 0;               // rows inserted, updated and deleted since the counter last started
  std::string identity;             // changes with TRUNCATE, a rebuild, or another set of partitions
  std::string restart_fingerprint;  // changes when the counter restarts, or with any write where there is no counter
  std::string catalog_fingerprint;  // changes with the table's definition or statistics
  bool has_new_statistics = false;  // since the last poll, by a change that the fingerprint does not show
  int64_t bytes = 0;                // on disk; 0 where this poll has not looked
  std::shared_ptr<const RemoteTable> remote;
  bool tool_table = false;  // a schema-change tool's shadow or log, or an extension's own
};

struct Poll {
  std::string engine;
  std::string version;
  Instant started_at;  // the same, to the microsecond, until the server restarts
  bool counters_survive_restart = false;
  // Counters that restart by themselves at a tenth of the table. `server_writes` then bounds what they lose.
  bool lossy_counters = false;
  int64_t server_writes = 0;
  // Likewise lossy: the sum of the counters of tables that are not in `tables`, and a text that changes when one
  // restarts.
  int64_t unwatched_writes = 0;
  std::string unwatched_fingerprint;
  int active_statements = 0;
  bool others_active = true;     // another client may have run a statement since the last poll
  bool others_analyzed = false;  // someone else ran ANALYZE, on tables unknown
  Obstacle counters_problem;
  Obstacle hidden_statistics;  // why some changes of statistics by others go unnoticed
  std::vector<Reading> tables;
};

// Tells which tables a server has, and how much each has been written to.
class Counters : public Interface {
 public:
  // A fixed number of queries, however many tables there are.
  virtual Poll poll() = 0;
  // The part of `Poll::server_writes` that this connection has caused since the last call.
  virtual int64_t take_own_writes() { return 0; }
  // Rows written by the largest open transaction, where counters move before the commit.
  virtual int64_t uncommitted_rows() { return 0; }
  // A text that changes when a write to the table is committed. Empty if none has been since the server opened the
  // table.
  virtual std::string last_commit(const TableName& /*table*/) { return ""; }
  // Rows changed since anyone's last ANALYZE, where the server knows.
  virtual std::optional<int64_t> changes_since_analyze(const TableInfo& /*table*/) { return std::nullopt; }
};

}  // namespace histkeeper
