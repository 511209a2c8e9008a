// The rows of the store. The texts kept in `role`, `method`, `outcome` and `kind` are part of its format.
#pragma once

#include <cstdint>
#include <string>

#include "base/time.h"
#include "stats/table.h"

namespace histkeeper {

struct ServerState {
  std::string name;
  std::string engine;
  std::string version;
  std::string role;  // primary, read-only, or standby (another daemon leads)
  Instant started_at;
  int64_t server_writes = 0;  // across all tables, where the tables' own counters are lossy
  std::string error;          // why it cannot be polled
  Instant failing_since;
  std::string counters_problem;
  std::string publish_error;
  std::string hold;  // why due work is waiting

  bool operator==(const ServerState&) const = default;
};

struct TableState {
  int64_t id = 0;
  std::string server;
  TableName name;
  double rows = 0;
  Instant gone_since;  // dropped, hidden or excluded; its history is kept for a while in case it returns

  // The last reading of the server's counters and catalog.
  bool counted = true;
  int64_t writes = 0;
  bool just_written = false;  // a lossy counter moved at the last reading
  std::string identity;
  std::string restart_mark;
  std::string catalog_mark;

  int64_t changed = 0;  // rows, since the last refresh
  int64_t total_changed = 0;
  int64_t changed_at_check = 0;
  int64_t uncommitted = 0;         // counted changes that the last sample may not have seen
  int64_t changed_at_recount = 0;  // `total_changed` when the server's row count was last renewed
  int64_t checks = 0;              // since the last refresh
  bool needs_look = true;          // its definition or its histograms may differ from the record
  bool needs_flush = false;        // the optimizer has yet to reread loaded histograms
  bool suspected = false;          // changes may have gone uncounted
  bool appending = false;          // the last refresh found rows only appended or purged
  bool moving = false;             // the last refresh found shares shifting
  bool pinned = false;
  int64_t wanted_columns = 0;  // that the policy asks for, the server supports, and nobody pinned
  std::string due_reason;      // a cause for a refresh other than the counters
  std::string policy_mark;
  int64_t revision = 0;  // counts changes to its columns, versions and refreshes

  Instant last_check;
  Instant last_refresh;
  Duration cost{};  // of the last refresh
  int64_t failures = 0;
  Instant retry_at;
  std::string last_error;

  // The last decision, kept so that reports need no connection.
  double staleness = 0;  // 1 is the threshold
  Instant stale_since;
  Instant due_since;
  std::string next_action;
  Instant next_at;
  std::string next_reason;

  bool is_stale() const { return stale_since != kNever; }
  bool operator==(const TableState&) const = default;
};

struct ColumnState {
  int64_t table_id = 0;
  std::string name;
  int64_t position = 0;
  std::string signature;
  std::string skipped;
  std::string error;
  int64_t version = 0;      // the one that the optimizer has; 0 for none
  std::string server_mark;  // by which that one is recognized on the server
  bool pinned = false;
  int64_t pinned_version = 0;

  bool operator==(const ColumnState&) const = default;
};

struct Version {
  int64_t table_id = 0;
  std::string column;
  int64_t version = 0;
  Instant created_at;
  std::string method;  // sample, incremental, native, found or restore
  std::string reason;
  double table_rows = 0;
  std::string signature;  // of the column then
  bool original = false;  // what the server had before histkeeper came
};

struct VersionBody {
  std::string histogram;    // JSON
  std::string engine_form;  // the server's own record, where JSON would lose something
};

struct Refresh {
  int64_t id = 0;
  int64_t table_id = 0;
  Instant started_at;
  Duration duration{};
  std::string reason;
  std::string method;
  std::string outcome;  // running, installed, verified, partial, deferred, failed or interrupted
  std::string detail;
  int64_t changed_rows = 0;
  int64_t sampled_rows = 0;
  int64_t installed = 0;  // histograms
};

struct Alert {
  int64_t id = 0;
  std::string kind;  // stale, refresh_failing, server_unreachable or counters_unavailable
  std::string server;
  TableName table;  // empty for a whole server
  std::string message;
  Instant fired_at;
  Instant notified_at;
  Instant resolved_at;
};

struct Message {
  int64_t id = 0;
  std::string receiver;  // webhook or alertmanager
  std::string body;
  int64_t attempts = 0;
  Instant retry_at;
};

}  // namespace histkeeper
