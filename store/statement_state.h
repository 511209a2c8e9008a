// What histkeeper knows of the application's statements. The names of the enumerations are part of the store's format.

#pragma once

#include <string>
#include <vector>

#include "base/names.h"
#include "base/time.h"
#include "query/sql/names.h"
#include "query/usage/trend.h"
#include "store/custody.h"

namespace histkeeper {

// A statistic that histkeeper has changed.
struct Install {
  TableName table;
  StatisticId statistic;
  int64_t earlier_version = 0;  // of a histogram; 0 for none
  bool is_named = true;         // otherwise the statement may use it in a part that cannot be seen
  std::string leading_column;   // of an index; empty if that starts with an expression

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
  std::string serialize() const;
  static Installs deserialize(const std::string& stored);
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
  // The installs whose effect on the statement is still being measured. Meanwhile the baseline stands still.
  Installs installs;
  Instant installed_at;  // of the latest
  Usage since_install;
  int64_t impact_id = 0;

  std::string experiment;             // empty for none
  int64_t fruitless_experiments = 0;  // in a row
  Instant next_experiment;
};

enum class Effect : uint8_t {
  Same,
  Faster,
  Slower,
  // With each of the rest, the statement cost at least twice as much.
  Testing,    // histograms are withdrawn, to see whether it recovers
  Unrelated,  // it was as slow without them
  RolledBack,
  Outweighed,    // it recovered, but other statements lost more
  Inconclusive,  // it was not called in time
  Reported,      // the guard may not or cannot withdraw them
  Blocked,       // their withdrawal has not got through in time; the guard goes on trying
  Postponed,     // it is tested later, after a test that cleared the histograms or beside another statement's
};
constexpr auto names(Effect /*any*/) {
  return EnumNames<Effect, 11>{{"same", "faster", "slower", "testing", "unrelated", "rolled_back", "outweighed",
                                "inconclusive", "reported", "blocked", "postponed"}};
}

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
  // While it is blocked: why, and SQL with which an administrator can end that.
  std::string obstacle;
  std::string remedy;

  const TableName& table() const { return installs.items.at(0).table; }
  bool has_doubled() const { return effect != Effect::Same && effect != Effect::Faster && effect != Effect::Slower; }
  // Whether the change is still in force, as far as anyone knows.
  bool lasts() const { return effect != Effect::Same && effect != Effect::Unrelated && effect != Effect::RolledBack; }
};

// Enough of a digest for people to tell statements apart.
std::string short_id(const StatementKey& key);

}  // namespace histkeeper
