#include "keeper/plan/counting.h"

#include <algorithm>

#include "keeper/plan/transitions.h"

namespace histkeeper {
namespace {

// InnoDB restarts a table's counter when this share of its rows has changed.
constexpr double kLossyRestartShare = 0.1;
// The server's row count, from which that share is taken, can be this much lower than ours.
constexpr double kRowCountSlack = 0.8;
// When someone has run ANALYZE on an unknown table, all tables are inspected if there are at most this many.
constexpr size_t kTablesWorthSearching = 200;

// Ordinary short transactions stay below these.
constexpr double kFewRows = 50;
constexpr double kNegligibleShare = 0.001;

// The server's row count is rough, so it need show only this much of an open load.
constexpr double kVisibleShareOfLoad = 0.25;

// New rows may be wider than the old, so a tenth as many changes explain a growth.
constexpr double kNoticedGrowth = 0.03;
constexpr double kExplainedGrowth = 0.1;

struct Delta {
  int64_t rows = 0;
  bool restarted = false;
  int64_t guessed = 0;      // of the rows
  bool has_rivals = false;  // the hidden writes may be another table's
};

Delta visible_delta(const TableState& table, const Reading& reading, const Poll& poll, bool counters_cleared) {
  if (!reading.counted) return {};
  const bool recalculated = poll.lossy_counters && reading.restart_fingerprint != table.last_poll.restart_fingerprint;
  if (counters_cleared || reading.writes < table.last_poll.writes) return {reading.writes, true};
  // A recalculation that left the counter where it was may only have been noticed late.
  return {reading.writes - table.last_poll.writes, recalculated};
}

// Writes that the server counted and no table's counter shows go to the tables whose counters may have restarted. No
// table is charged with more rows than it has. While unwatched tables are written to, the writes may all be theirs, and
// a table is charged only with what a restart of its counter proves. A table that may have had more gets a check.
void share_out_hidden_writes(int64_t hidden, bool unwatched_active, const std::vector<Observation>& observations,
                             std::vector<Delta>& deltas) {
  std::vector<size_t> written;
  std::vector<size_t> only_restarted;
  for (size_t i = 0; i < deltas.size(); ++i) {
    const auto& [table, reading] = observations[i];
    // The server's count is read first, so it can show a write one poll later than the table's does.
    const bool is_written = deltas[i].rows > 0 || table->last_poll.just_written;
    const bool may_have_wrapped =
        is_written && static_cast<double>(hidden) >= table->rows * kLossyRestartShare * kRowCountSlack;
    if (reading->counted && (deltas[i].restarted || may_have_wrapped))
      (is_written ? written : only_restarted).push_back(i);
  }
  // InnoDB recalculates up to ten seconds after the writes, so a restart alone may be about earlier ones.
  for (const size_t i : only_restarted) deltas[i].has_rivals = true;
  const std::vector<size_t>& candidates = written.empty() ? only_restarted : written;
  for (const size_t i : candidates) {
    const auto& [table, reading] = observations[i];
    // A counter stays below a tenth of its table, which shows how large the table has become at least.
    const double size = std::max(table->rows, static_cast<double>(reading->writes) / kLossyRestartShare);
    const double proven = deltas[i].restarted ? kLossyRestartShare * table->rows : 0;
    const int64_t share = hidden / std::ssize(candidates);
    deltas[i].guessed = std::min(share, static_cast<int64_t>(unwatched_active ? proven : size));
    deltas[i].rows += deltas[i].guessed;
    deltas[i].has_rivals = deltas[i].guessed < hidden;
  }
}

// A table that has grown by far more than its counted changes explain gets a check.
void apply_size(TableState& table, int64_t bytes) {
  TableState::LastPoll& last = table.last_poll;
  const double growth = static_cast<double>(bytes - last.bytes) / static_cast<double>(std::max<int64_t>(last.bytes, 1));
  if (bytes == 0 || (last.bytes > 0 && growth >= 0 && growth < kNoticedGrowth)) return;
  const auto counted = static_cast<double>(table.changes.total - last.total_at_bytes);
  if (last.bytes > 0 && counted < kExplainedGrowth * growth * std::max(table.rows, 1.0))
    table.changes.maybe_uncounted = true;
  last.bytes = bytes;
  last.total_at_bytes = table.changes.total;
}

void apply_reading(TableState& table, const Reading& reading, int64_t changed) {
  table.changes.since_refresh += changed;
  table.changes.total += changed;
  apply_size(table, reading.bytes);
  if (!reading.counted && reading.restart_fingerprint != table.last_poll.restart_fingerprint)
    table.changes.maybe_uncounted = true;
  // An identity that cannot be read for now has not changed.
  if (!reading.identity.empty() && !table.last_poll.identity.empty() && reading.identity != table.last_poll.identity) {
    table.pending.refresh = {CauseKind::Replaced};
    table.pending.inspection = true;
  }
  if (reading.has_new_statistics || reading.catalog_fingerprint != table.last_poll.catalog_fingerprint)
    on_outside_change(table);
  take_baseline(table, reading);
}

}  // namespace

void take_baseline(TableState& table, const Reading& reading) {
  table.last_poll.counted = reading.counted;
  table.last_poll.evadable = reading.evadable;
  if (reading.counted) table.last_poll.writes = reading.writes;
  if (!reading.identity.empty()) table.last_poll.identity = reading.identity;
  table.last_poll.restart_fingerprint = reading.restart_fingerprint;
  table.last_poll.catalog_fingerprint = reading.catalog_fingerprint;
}

void on_open_transaction(TableState& table, int64_t uncommitted_rows) {
  const int64_t hidden = std::min(uncommitted_rows, table.upkeep.last_refresh == kNever
                                                        ? table.last_poll.writes
                                                        : table.changes.since_refresh - table.changes.at_check);
  if (static_cast<double>(hidden) >= std::max(kFewRows, kNegligibleShare * table.rows))
    table.changes.uncommitted = std::max(table.changes.uncommitted, hidden);
}

void on_rows_missed(TableState& table, double server_rows, int64_t uncommitted_rows) {
  const auto hidden = static_cast<double>(uncommitted_rows);
  if (hidden >= std::max(kFewRows, kLossyRestartShare * kRowCountSlack * table.rows) &&
      server_rows - table.rows >= kVisibleShareOfLoad * hidden)
    table.changes.uncommitted = std::max(table.changes.uncommitted, uncommitted_rows);
}

void on_last_commit_known(TableState& table, const std::string& last_commit) {
  table.changes.last_commit = last_commit;
}

void on_ended_transaction(TableState& table, const std::string& last_commit) {
  if (last_commit.empty() || last_commit == std::exchange(table.changes.last_commit, "")) {
    table.changes.uncommitted = 0;
    return;
  }
  table.changes.since_refresh = std::max(table.changes.since_refresh, std::exchange(table.changes.uncommitted, 0));
  table.changes.at_check = 0;
}

void accumulate(ServerState& server, const Poll& poll, const std::vector<Observation>& observations) {
  const bool known = server.started_at != kNever;

  const bool restarted = known && (poll.started_at != server.started_at ||
                                   (poll.lossy_counters && poll.server_writes < server.server_writes));
  const bool cleared = restarted && !poll.counters_survive_restart;
  std::vector<Delta> deltas;
  deltas.reserve(observations.size());
  const int64_t unwatched = poll.unwatched_writes - (cleared ? 0 : server.unwatched_writes);
  const bool unwatched_active = unwatched != 0 || poll.unwatched_fingerprint != server.unwatched_fingerprint;
  int64_t hidden = poll.server_writes - (cleared ? 0 : server.server_writes) - std::max<int64_t>(unwatched, 0);
  for (const auto& [table, reading] : observations) {
    hidden -= deltas.emplace_back(visible_delta(*table, *reading, poll, cleared)).rows;
  }
  // What the tables showed one poll before the server did has been counted already.
  const int64_t ahead = std::exchange(server.writes_ahead, poll.lossy_counters ? std::max<int64_t>(-hidden, 0) : 0);
  if (!cleared) hidden -= ahead;
  if (poll.lossy_counters && known && hidden > 0)
    share_out_hidden_writes(hidden, unwatched_active, observations, deltas);

  for (size_t i = 0; i < deltas.size(); ++i) {
    TableState& table = *observations[i].table;
    // What was written between the last reading and a counter's restart is unknown. Only a table that has been seen
    // to change is suspected of it, or every restart would be followed by a check of every table.
    const bool lost_some = deltas[i].restarted && (cleared || !poll.lossy_counters);
    if (lost_some && (table.last_poll.writes > 0 || table.changes.total > 0)) table.changes.maybe_uncounted = true;
    if (deltas[i].has_rivals && static_cast<double>(hidden) > kLossyRestartShare * table.rows)
      table.changes.maybe_uncounted = true;
    const Reading& reading = *observations[i].reading;
    table.last_poll.just_written =
        poll.lossy_counters && reading.counted &&
        (reading.writes != table.last_poll.writes || (deltas[i].restarted && reading.writes > 0));
    table.changes.guessed += deltas[i].guessed;
    apply_reading(table, reading, deltas[i].rows);
    if (poll.others_analyzed &&
        (observations.size() <= kTablesWorthSearching || table.changes.since_refresh > 0 || table.is_stale()))
      table.pending.inspection = true;
  }
  server.started_at = poll.started_at;
  server.unwatched_writes = poll.unwatched_writes;
  server.unwatched_fingerprint = poll.unwatched_fingerprint;
  server.server_writes = poll.server_writes;
}

}  // namespace histkeeper
