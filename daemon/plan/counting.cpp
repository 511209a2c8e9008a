#include "daemon/plan/counting.h"

#include <algorithm>

namespace histkeeper {
namespace {

// A start time that is worked out from the uptime wobbles by a second, and by the poll's own delay. After an outage
// a restart is likely, so only the first is allowed for.
constexpr Duration kStartTolerance = std::chrono::seconds(3);
constexpr Duration kStartToleranceAfterOutage = std::chrono::milliseconds(1100);
// InnoDB restarts a table's counter when this share of its rows has changed.
constexpr double kLossyRestartShare = 0.1;
// Up to this many tables, someone's ANALYZE on a table unknown has all of them looked at.
constexpr size_t kTablesWorthSearching = 200;

// Ordinary short transactions stay below these.
constexpr double kFewRows = 50;
constexpr double kNegligibleShare = 0.001;

struct Delta {
  int64_t rows = 0;
  bool restarted = false;
  bool guessed = false;
};

Delta visible_delta(const TableState& table, const Reading& reading, const Poll& poll, bool counters_cleared) {
  if (!reading.counted) return {};
  const bool recalculated = poll.lossy_counters && reading.restart_mark != table.restart_mark;
  if (counters_cleared || reading.writes < table.writes) return {reading.writes, true};
  // A recalculation that left the counter where it was may only have been noticed late.
  return {reading.writes - table.writes, recalculated};
}

// Writes that the server counted and no table's counter shows go to the tables whose counters may have restarted.
void share_out_hidden_writes(int64_t hidden, const std::vector<Observation>& observations, std::vector<Delta>& deltas) {
  std::vector<Delta*> candidates;
  for (size_t i = 0; i < deltas.size(); ++i) {
    const auto& [table, reading] = observations[i];
    // The server's count is read first, so it can show a write one poll later than the table's does.
    const bool may_have_wrapped = (deltas[i].rows > 0 || table->just_written) &&
                                  static_cast<double>(hidden) >= table->rows * kLossyRestartShare * 0.8;
    if (reading->counted && (deltas[i].restarted || may_have_wrapped)) candidates.push_back(&deltas[i]);
  }
  for (Delta* delta : candidates) {
    delta->rows += hidden / static_cast<int64_t>(candidates.size());
    delta->guessed = candidates.size() > 1;
  }
}

void apply_reading(TableState& table, const Reading& reading, int64_t changed) {
  table.changed += changed;
  table.total_changed += changed;
  if (!reading.counted && reading.restart_mark != table.restart_mark) table.suspected = true;
  // An identity that cannot be read for now has not changed.
  if (!reading.identity.empty() && !table.identity.empty() && reading.identity != table.identity) {
    table.due_reason = "the table was truncated, rebuilt or refilled, or its partitions changed";
    table.needs_look = true;
  }
  if (reading.catalog_mark != table.catalog_mark) table.needs_look = true;
  take_baseline(table, reading);
}

}  // namespace

void take_baseline(TableState& table, const Reading& reading) {
  table.counted = reading.counted;
  if (reading.counted) table.writes = reading.writes;
  if (!reading.identity.empty()) table.identity = reading.identity;
  table.restart_mark = reading.restart_mark;
  table.catalog_mark = reading.catalog_mark;
}

void note_open_transaction(TableState& table, int64_t uncommitted_rows) {
  const int64_t hidden =
      std::min(uncommitted_rows, table.last_refresh == kNever ? table.writes : table.changed - table.changed_at_check);
  if (static_cast<double>(hidden) >= std::max(kFewRows, kNegligibleShare * table.rows))
    table.uncommitted = std::max(table.uncommitted, hidden);
}

void note_ended_transaction(TableState& table, int64_t uncommitted_rows) {
  if (table.uncommitted <= uncommitted_rows) return;
  table.changed = std::max(table.changed, std::exchange(table.uncommitted, 0));
  table.changed_at_check = 0;
}

void accumulate(ServerState& server, const Poll& poll, const std::vector<Observation>& observations) {
  const bool known = server.started_at != kNever;
  const Duration tolerance = server.failing_since == kNever ? kStartTolerance : kStartToleranceAfterOutage;
  const bool restarted = known && (std::chrono::abs(poll.started_at - server.started_at) > tolerance ||
                                   (poll.lossy_counters && poll.server_writes < server.server_writes));
  const bool cleared = restarted && !poll.counters_survive_restart;
  std::vector<Delta> deltas;
  deltas.reserve(observations.size());
  int64_t hidden = poll.server_writes - (cleared ? 0 : server.server_writes);
  for (const auto& [table, reading] : observations) {
    hidden -= deltas.emplace_back(visible_delta(*table, *reading, poll, cleared)).rows;
  }
  if (poll.lossy_counters && known && hidden > 0) share_out_hidden_writes(hidden, observations, deltas);

  for (size_t i = 0; i < deltas.size(); ++i) {
    TableState& table = *observations[i].table;
    // What was written between the last reading and a counter's restart is unknown. Only a table that has been seen
    // to change is suspected of it, or every restart would be followed by a check of every table.
    const bool lost_some = deltas[i].restarted && (cleared || !poll.lossy_counters);
    if (lost_some && (table.writes > 0 || table.total_changed > 0)) table.suspected = true;
    if (deltas[i].guessed && static_cast<double>(hidden) > kLossyRestartShare * table.rows) table.suspected = true;
    table.just_written =
        poll.lossy_counters && observations[i].reading->counted && observations[i].reading->writes != table.writes;
    apply_reading(table, *observations[i].reading, deltas[i].rows);
    if (poll.foreign_analyze && (observations.size() <= kTablesWorthSearching || table.changed > 0 || table.is_stale()))
      table.needs_look = true;
  }
  if (restarted || !known) server.started_at = poll.started_at;
  server.server_writes = poll.server_writes;
}

}  // namespace histkeeper
