// What histkeeper knows of the application's statements. The names of the enumerations are part of the store's format.

#pragma once

#include <map>
#include <string>
#include <vector>

#include "base/names.h"
#include "base/time.h"
#include "query/sql/names.h"
#include "query/usage/trend.h"
#include "stats/compare/shift.h"
#include "store/custody.h"

namespace histkeeper {

// A change of one statistic, by histkeeper or by others.
struct Install {
  TableName table;
  StatisticId statistic;
  // The Period::number of what it has replaced. It is 0 for no histogram, and for histkeeper's correction of a figure.
  int64_t earlier_version = 0;
  bool is_named = true;        // otherwise the statement may use it in a part that cannot be seen
  std::string leading_column;  // of an index; empty if that starts with an expression
  Changer changed_by = Changer::Histkeeper;
  // These are filled in once a statement has become slow.
  int64_t version = 0;  // the Period::number of what the optimizer had then
  Instant changed_at;
  Shift shift;

  // The column that a statement has to use for the statistic to matter. Empty if any use of the table will do.
  const std::string& column() const { return statistic.is_histogram() ? statistic.name : leading_column; }
  // "app.t.a", "app.t index k" or "app.t row count".
  std::string text() const;
  bool is_of(const Install& other) const { return table == other.table && statistic == other.statistic; }
};

struct Installs {
  std::vector<Install> items;

  // Names the first few of those that are named, and counts the rest.
  std::string text() const;
  // Others, if they have made any of the changes.
  Changer changed_by() const;
  // Null if none is of the same statistic.
  const Install* find(const Install& install) const;
  std::string serialize() const;
  static Installs deserialize(const std::string& stored);
};

// The rows of a statement's tables, by the names that the statement has for them.
struct TableSizes {
  std::map<std::string, double> rows;

  std::string serialize() const;
  static TableSizes deserialize(const std::string& stored);
};

// How the guard has last mended a statement. It does the same at once if the culprits come back.
struct Mending {
  Installs culprits;
  Usage slow;
  Measure measure = Measure::Work;
  int analyzes = 0;  // that it took, where the earlier statistics could not be put back
  Losses relapses;

  std::string serialize() const;
  static Mending deserialize(const std::string& stored);
};

struct StatementState {
  std::string server;
  StatementKey key;
  std::string text;  // without literals
  std::string default_schema;
  bool cut_off = false;
  bool known_by_aliases = false;
  // The totals are as of the last reading.
  Usage totals;
  std::string epoch;
  Instant last_called;
  Trend trend;

  Usage baseline;
  TableSizes table_sizes;  // on average, during the calls of the baseline
  // The installs whose effect on the statement is still being measured. Meanwhile the baseline stands still.
  Installs installs;
  Instant installed_at;  // of the latest
  Usage since_install;
  std::string index_change;  // a sentence on an index that it may use, and that was added or dropped meanwhile
  int64_t impact_id = 0;

  // Large changes of index statistics that have done no harm so far. The optimizer reads what InnoDB has counted only
  // when a connection next opens the table, which may be days later.
  Installs dormant;

  std::string experiment;             // empty for none
  int64_t fruitless_experiments = 0;  // in a row
  Instant next_experiment;
  Mending mending;
};

enum class Effect : uint8_t {
  Same,
  Faster,
  Slower,
  // With each of the rest but Unrelated, the statement cost at least twice as much.
  Testing,    // statistics are withdrawn, to see whether it recovers
  Unrelated,  // it was as slow without them, or something else explains its cost
  RolledBack,
  Outweighed,    // it recovered, but other statements lost more
  Inconclusive,  // the test gave no answer
  Reported,      // the guard may not or cannot mend it
  Blocked,       // their withdrawal has not got through in time; the guard goes on trying
  Postponed,     // it is tested later, after a test that cleared the statistics or beside another statement's
  Reanalyzed,    // another ANALYZE has mended it
  Recurring,     // the statistics have come back so often that the guard no longer mends it
  Stale,         // the data has moved away from the histograms, on a table that histkeeper only watches
};
constexpr auto names(Effect /*any*/) {
  return EnumNames<Effect, 14>{{"same", "faster", "slower", "testing", "unrelated", "rolled_back", "outweighed",
                                "inconclusive", "reported", "blocked", "postponed", "reanalyzed", "recurring",
                                "stale"}};
}
constexpr bool is_mended(Effect effect) { return effect == Effect::RolledBack || effect == Effect::Reanalyzed; }

// What was measured of one statement around an install.
struct Impact {
  int64_t id = 0;
  std::string server;
  StatementKey statement;
  Installs installs;  // the likeliest to matter first; after a rollback, those that were taken back
  Instant installed_at;
  Instant measured_at;
  std::string unit;  // of work
  Usage before;
  Usage after;
  Effect effect = Effect::Same;
  Measure measure = Measure::Work;  // in which it has changed
  // While it is blocked or only reported: why, and the SQL or the command with which an administrator can mend it.
  std::string obstacle;
  std::string remedy;
  std::string note;           // whole sentences, such as another cause or the lasting cure
  std::string running_calls;  // a sentence on the calls that are stuck on the slow plan
  bool is_slow = false;       // after a regression: whether the statement's latest calls were

  const TableName& table() const { return installs.items.at(0).table; }
  bool is_regression() const {
    return effect != Effect::Same && effect != Effect::Faster && effect != Effect::Slower &&
           effect != Effect::Unrelated;
  }
  // Whether the change is still in force, as far as anyone knows.
  bool lasts() const { return effect != Effect::Same && effect != Effect::Unrelated && !is_mended(effect); }
};

// Enough of a digest for people to tell statements apart.
std::string short_id(const StatementKey& key);

}  // namespace histkeeper
