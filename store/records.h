// The rows of the store. The names of the enumerations are part of its format.
#pragma once

#include <cstdint>
#include <string>

#include "store/column_state.h"
#include "store/custody.h"
#include "store/index_state.h"
#include "store/period.h"
#include "store/statement_state.h"
#include "store/table_state.h"
#include "store/troubles.h"

namespace histkeeper {

// A standby is a daemon that waits while another leads.
enum class ServerRole : uint8_t { Unknown, Primary, ReadOnly, Standby };
constexpr auto names(ServerRole /*any*/) { return EnumNames<ServerRole, 4>{{"", "primary", "read-only", "standby"}}; }

// How a histogram came to be; people see it as its method. Found is someone else's work.
enum class Origin : uint8_t { Sample, Incremental, Native, Restore, Found };
constexpr auto names(Origin /*any*/) {
  return EnumNames<Origin, 5>{{"sample", "incremental", "native", "restore", "found"}};
}

enum class RefreshOutcome : uint8_t { Running, Installed, Verified, Partial, Deferred, Failed, Interrupted };
constexpr auto names(RefreshOutcome /*any*/) {
  return EnumNames<RefreshOutcome, 7>{
      {"running", "installed", "verified", "partial", "deferred", "failed", "interrupted"}};
}

enum class AlertKind : uint8_t {
  Stale,
  RefreshFailing,
  ServerUnreachable,
  CountersUnavailable,
  PlanRegression,
  ReplicaStale,
  ServerCrashed
};
constexpr auto names(AlertKind /*any*/) {
  return EnumNames<AlertKind, 7>{{"stale", "refresh_failing", "server_unreachable", "counters_unavailable",
                                  "plan_regression", "replica_stale", "server_crashed"}};
}

// The name under which the hub's own state is kept in the store. No configured server can have it.
constexpr std::string_view kHubStateName;

struct ServerState {
  // It changes only through keeper/plan/succession.h.
  struct Succession {
    // The primary that this server follows, or followed until its promotion, and when that one had been started.
    std::string source_address;
    Instant source_started_at;
    Instant promoted_at;
    Instant seen_promotion;   // the latest promotion of one of its own replicas that has been judged
    std::string replaced_by;  // the configured server that has taken over from it

    bool operator==(const Succession&) const = default;
  };

  std::string name;
  std::string address;  // the same for every URL of the server
  std::string engine;
  std::string version;
  ServerRole role = ServerRole::Unknown;
  Instant started_at;
  // These are as of the last poll. They are kept where the tables' own counters can lose writes.
  int64_t server_writes = 0;
  int64_t writes_ahead = 0;  // shown by the tables and not yet by the server; it serves one poll, and is not stored
  int64_t unwatched_writes = 0;
  std::string unwatched_fingerprint;
  Instant written_at;  // by the clock of whoever last wrote anything for this server
  Troubles troubles;
  Instant failing_since;                   // while it is unreachable
  std::optional<int64_t> guarded_percent;  // of the statements' time; nothing while none has been seen

  // collectors/role.h explains these fields.
  std::string node_id;
  std::string cluster;
  std::string family;
  std::string primary;  // the configured server whose histograms it should have
  Succession succession;

  bool is_reachable() const { return !troubles.has(Trouble::Unreachable); }
  std::string release() const { return engine + " " + version; }
  bool operator==(const ServerState&) const = default;
};

struct Version {
  int64_t table_id = 0;
  std::string column;
  int64_t version = 0;
  Instant created_at;
  Origin origin = Origin::Sample;
  Remark reason;
  double table_rows = 0;
  std::string signature;       // of the column then
  bool original = false;       // what the server had before histkeeper first changed the column
  bool auto_update = false;    // the server kept it current by itself
  bool replaced_none = false;  // histkeeper installed it where there was no histogram

  bool is_sampled() const { return origin == Origin::Sample || origin == Origin::Incremental; }
};

struct VersionBody {
  std::string histogram;    // JSON
  std::string engine_form;  // the server's own record, where JSON would lose something
};

enum class Operation : uint8_t { Load, Remove, Analyze };
constexpr auto names(Operation /*any*/) { return EnumNames<Operation, 3>{{"load", "remove", "analyze"}}; }

enum class Purpose : uint8_t {
  Refresh,
  Restore,     // it pins the column
  Uninstall,   // it gives back what others installed last
  WithParent,  // a partition's share in its parent's ANALYZE
  Rollback,    // back to an earlier version, for the guard, a confirmation or a pin
  Copy,        // from another node of a cluster
  Trial,       // it makes no version, and will be taken back
  Correction,  // of an index's figures or a row count
  Upkeep,      // a correction again, after the storage engine has overwritten it
};
constexpr auto names(Purpose /*any*/) {
  return EnumNames<Purpose, 9>{
      {"refresh", "restore", "uninstall", "with_parent", "rollback", "copy", "trial", "correction", "upkeep"}};
}

// A change that is about to be made to one statistic on the server. While the entry is open, the statistic's state
// still describes what it had before.
struct JournalEntry {
  int64_t table_id = 0;
  StatisticId statistic;
  std::string signature;
  Operation operation = Operation::Load;
  Purpose purpose = Purpose::Refresh;
  Origin origin = Origin::Sample;
  Remark reason;
  VersionBody body;     // of a load; for a row count or an index, the engine's form holds the Figures
  int64_t version = 0;  // that the body is of, where a load makes no new one
  bool auto_update = false;
  std::string earlier_figures;    // of a row count or an index
  std::string trial_fingerprint;  // of a trial's histogram, once that is in place; of a figure on trial, its digest

  bool is_figure_on_trial() const { return !statistic.is_histogram() && !trial_fingerprint.empty(); }
};

// It is stored before a server is asked for a change, and removed once the server has answered.
struct ChangeInFlight {
  std::string server;
  TableName table;
  Strings columns;        // none for a change to the table's other statistics
  std::string activity;   // "loading the histogram of app.t.a"
  std::string statement;  // without its values; empty unless histkeeper has seen the connection break
  std::string incarnation;
  Instant started_at;
};

struct Refresh {
  int64_t id = 0;
  int64_t table_id = 0;
  Instant started_at;
  Duration duration{};
  Remark reason;
  Origin origin = Origin::Sample;
  RefreshOutcome outcome = RefreshOutcome::Running;
  Remark detail;
  int64_t changed_rows = 0;
  int64_t sampled_rows = 0;
  int64_t installed = 0;  // histograms
};

struct Alert {
  int64_t id = 0;
  AlertKind kind = AlertKind::Stale;
  std::string server;
  TableName table;  // empty for a whole server
  std::string message;
  // A firing alert is sent again when this changes, but not when only the counts in its message do.
  std::string news;
  Instant fired_at;
  Instant notified_at;
  Instant resolved_at;

  bool is_about_outage() const { return kind == AlertKind::ServerUnreachable || kind == AlertKind::ServerCrashed; }
};

struct Message {
  int64_t id = 0;
  std::string receiver;  // webhook or alertmanager
  std::string body;
  int64_t attempts = 0;
  Instant retry_at;
};

// A table's kept sample, as keeper/refresh/incremental.h writes it.
struct StoredSample {
  std::string outline;  // all but the values
  Strings parts;        // the values
};

}  // namespace histkeeper
