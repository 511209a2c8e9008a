// What histkeeper knows of one table. It changes only through keeper/plan/transitions.h and counting.h.
// The names of the enumerations are part of the store's format.
#pragma once

#include "base/remark.h"
#include "base/time.h"
#include "stats/table.h"

namespace histkeeper {

enum class Action : uint8_t {
  None,
  Flush,    // make the optimizer reread loaded histograms
  Inspect,  // read the definition and the installed histograms, and no rows
  Check,    // test a small sample against the histograms
  Refresh,
};
constexpr auto names(Action /*any*/) { return EnumNames<Action, 5>{{"none", "flush", "look", "check", "refresh"}}; }

constexpr bool reads_rows(Action action) { return action == Action::Check || action == Action::Refresh; }

enum class CauseKind : uint8_t {
  None,
  Forced,
  Changes,
  Age,
  Drift,
  Replaced,
  Missing,
  WasEmpty,
  PolicyChanged,
  UnknownAge,
  Interrupted,
  ColumnsFailed,
  Unpinned,
  Uninstalled,
  Migrated,
  Retried,
  Underived,
  Overwritten,
  NeverBuilt  // as Missing, but no fault while the table is only watched
};
constexpr auto names(CauseKind /*any*/) {
  return EnumNames<CauseKind, 19>{{"", "forced", "changes", "age", "drift", "replaced", "missing", "was_empty",
                                   "policy", "unknown_age", "interrupted", "columns_failed", "unpinned", "uninstalled",
                                   "migrated", "retried", "underived", "overwritten", "never_built"}};
}

// What a table's index statistics ask for.
enum class IndexUpkeep : uint8_t {
  None,  // they have not been reviewed yet, or the engine keeps none
  Off,   // by the policy
  Reported,
  Usual,
  Perishable  // a correction has to be renewed before the storage engine counts anew
};
constexpr auto names(IndexUpkeep /*any*/) {
  return EnumNames<IndexUpkeep, 5>{{"none", "off", "reported", "usual", "perishable"}};
}

// Why a table needs a refresh.
struct Cause {
  CauseKind kind = CauseKind::None;
  Remark detail;  // what the kind leaves open; for Drift it quotes the column that drifted

  explicit operator bool() const { return kind != CauseKind::None; }
  bool operator==(const Cause&) const = default;
};

struct TableState {
  // What the last poll has read. collectors/counters.h explains the fields.
  struct LastPoll {
    bool counted = true;
    bool evadable = false;
    int64_t writes = 0;
    bool just_written = false;  // a lossy counter moved at that poll
    std::string identity;
    std::string restart_fingerprint;
    std::string catalog_fingerprint;
    // This is noted only when the table has grown much, or has shrunk.
    int64_t bytes = 0;
    int64_t total_at_bytes = 0;

    bool operator==(const LastPoll&) const = default;
  };
  // Changes are counted in rows.
  struct Changes {
    int64_t since_refresh = 0;
    int64_t guessed = 0;   // of those: writes that the server counted, but not for any table
    int64_t at_check = 0;  // `since_refresh` at the last check
    int64_t total = 0;
    int64_t total_at_recount = 0;  // when the server last counted or analyzed all of it
    int64_t uncommitted = 0;       // counted, but perhaps hidden from the last sample
    std::string last_commit;       // to the table, as of that sample
    bool maybe_uncounted = false;
    double since_recount() const { return static_cast<double>(total - total_at_recount); }

    bool operator==(const Changes&) const = default;
  };
  // Work that is owed, whatever the counters say.
  struct Pending {
    bool inspection = true;
    bool outside_change = false;  // a poll has seen its statistics change, so the inspection does not wait its turn
    Instant auto_update_until;    // the server may yet follow a recount with new histograms
    bool flush = false;
    bool provenance = true;   // the inspection is to look for histkeeper's work under other names and in other stores
    bool trial_undo = false;  // the optimizer may have a trial's histograms
    Instant next_trial_undo;  // after a try to take those back has failed
    Cause refresh;

    bool operator==(const Pending&) const = default;
  };
  struct Upkeep {
    Instant last_check;
    Instant last_refresh;
    Duration cost{};     // of the last refresh; 0 if that was not ours
    int64_t checks = 0;  // since the last refresh

    bool shifting = false;  // the last refresh found shares shifting

    bool operator==(const Upkeep&) const = default;
  };
  // A queue or a staging table drains and refills, and keeps the statistics that it has when it is full.
  struct Fill {
    double working_rows = 0;
    Instant drained_until;  // how long it keeps them; kNever while it is not drained
    bool refills = false;
    bool operator==(const Fill&) const = default;
  };

  // Giving way to other clients sets all but the count.
  struct Failure {
    int64_t count = 0;  // in a row
    Action action = Action::None;
    Instant retry_at;
    Remark error;
    int64_t deferrals = 0;  // in a row
    bool operator==(const Failure&) const = default;
  };
  // What the last review of the index statistics and the row count has found.
  struct Indexes {
    IndexUpkeep upkeep = IndexUpkeep::None;
    Instant reviewed_at;
    int64_t total_at_review = 0;  // of its changes
    Instant next_review;          // whatever changes; kNever for none
    int64_t revision = 0;         // counts measurements and corrections; a replica has its primary's
    std::string note;             // what has been corrected, and what could not be measured
    bool operator==(const Indexes&) const = default;
  };

  // The last decision, kept so that reports need no connection.
  struct Plan {
    double staleness = 0;  // 1 is the threshold
    Instant stale_since;
    Instant due_since;
    Action action = Action::None;
    Instant not_before;  // kNever where nothing delays it
    Remark reason;

    bool operator==(const Plan&) const = default;
  };

  int64_t id = 0;
  std::string server;
  TableName name;
  double rows = 0;
  Instant gone_since;     // dropped, hidden or excluded; its history is kept for a while in case it returns
  bool excluded = false;  // it is gone only from the configuration
  bool pinned = false;
  // The number of the `trial` or `diagnose` that has it to itself, for as long as that command runs; 0 for none.
  int64_t held_by = 0;
  bool awaits_use = false;         // a column gets the server's own ANALYZE as soon as a statement uses it
  int64_t wanted_columns = 0;      // that the policy asks for, the server supports, and nobody pinned
  std::string policy_signature;    // empty until the first inspection
  std::string derived_statistics;  // TableInfo's, when they were last built
  double derived_error = 1;        // the factor by which a sample showed them to be off even then
  std::string misestimate;         // a figure that is far off although no refresh is due, with the way out
  Strings gap;                     // on a replica: the columns whose histograms it lacks
  int64_t revision = 0;            // counts changes to its columns, versions and refreshes
  LastPoll last_poll;
  Changes changes;
  Pending pending;
  Upkeep upkeep;
  Fill fill;

  Indexes indexes;
  Failure failure;
  Plan plan;

  bool is_stale() const { return plan.stale_since != kNever; }
  bool is_drained() const { return fill.drained_until > upkeep.last_refresh; }
  bool was_inspected() const { return !policy_signature.empty(); }
  bool operator==(const TableState&) const = default;
};

}  // namespace histkeeper
