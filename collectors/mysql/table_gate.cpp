#include "collectors/mysql/table_gate.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/scope_exit.h"

namespace histkeeper {
namespace {

// With the 25 ms that a wait for the lock gets, this keeps another client's wait under 100 ms.
constexpr Duration kBriefHold = std::chrono::milliseconds(50);
constexpr int kTries = 3;
// A table is taken to have no transactions that write if none has written for so long.
constexpr Duration kQuietSpell = std::chrono::milliseconds(90);
constexpr Duration kWatchForWrites = std::chrono::seconds(1);
// After a stall that has not brought the lock, the table is spared for this many times as long.
constexpr int kPausePerVainStall = 30;
constexpr const char* kCommits = "'Com_commit', 'Com_xa_commit'";
constexpr const char* kDdl = "'Com_alter_table', 'Com_create_index', 'Com_drop_index', 'Com_optimize'";

ServerError in_use(const TableWatch& watch, const std::string& way_out) {
  return {ServerError::Kind::Busy,
          fmt::format("{}, and MySQL would make new queries wait for its end. {}", watch.describe_users(), way_out)};
}

}  // namespace

void TableGate::together(const std::function<void()>& work) {
  if (batch_) {
    work();
    return;
  }
  batch_ = Batch{};
  const ScopeExit end([&] {
    batch_.reset();
    replicas_.disconnect();
  });
  try {
    connection_.keeping_helper(work);
  } catch (const std::exception&) {
    lock_.release();
    throw;
  }
  lock_.release();
}

void TableGate::pass(const TableName& table, const Passage& passage, const std::function<void(bool)>& statement) {
  together([&] {
    const bool had_stalled = batch_->since_stall.has_value();
    const bool was_locked = lock_.is_held_on(table);
    before_the_change([&] { enter(table, passage); });
    const bool keeps_lock = was_locked || (!had_stalled && batch_->since_stall);
    try {
      statement(lock_.is_held_on(table));
    } catch (const std::exception&) {
      if (!keeps_lock) lock_.release();
      throw;
    }
    if (!keeps_lock) lock_.release();
  });
}

void TableGate::before_the_change(const std::function<void()>& work) {
  try {
    work();
  } catch (const ServerError&) {
    connection_.note_statement("");
    throw;
  }
}

void TableGate::enter(const TableName& table, const Passage& passage) {
  if (batch_->table != table) {
    lock_.release();
    *batch_ = {.table = table, .since_stall = batch_->since_stall};
  }
  TableWatch watch(connection_, table);
  if (passage.can_deadlock_ddl && !batch_->ddl_count) batch_->ddl_count = count_of(kDdl);
  if (!enter_without_stall(table, passage, watch)) stall(table, passage, watch);
  if (!lock_.is_held_on(table) && has_met_ddl(passage)) {
    throw ServerError(ServerError::Kind::Busy,
                      "DDL is running on the server, and histkeeper cannot lock the table now. MySQL 8.0 could end "
                      "that DDL with a deadlock error if a histogram changed beside it");
  }
}

void TableGate::await_replicas(const TableName& table, const Stall& stall) {
  const ScopeExit count([&, watching = Stopwatch()] { watched_ += watching.elapsed(); });
  together([&] { replicas_.require_free(table, stall); });
}

bool TableGate::enter_without_stall(const TableName& table, const Passage& passage, TableWatch& watch) {
  const ScopeExit count([&, watching = Stopwatch()] { watched_ += watching.elapsed(); });
  // This takes a while. No lock can protect a replica, so the look at those comes as late as it can.
  if (!batch_->may_wait_for_lock) batch_->may_wait_for_lock = !may_meet_transactions(table, watch);
  if (passage.reaches_replicas) replicas_.require_free(table, passage.stall);
  if (lock_.is_held_on(table)) {
    const Duration left = passage.stall.allowed - batch_->since_stall->elapsed();
    if (left > Duration() && passage.fits_under_lock(left)) return true;
  }
  lock_.release();
  return enter_unnoticed(table, passage, watch);
}

bool TableGate::enter_unnoticed(const TableName& table, const Passage& passage, TableWatch& watch) {
  if (*batch_->may_wait_for_lock && passage.fits_under_lock(kBriefHold)) {
    const TableLock::Outcome outcome = lock_briefly(table, passage, watch);
    if (outcome != TableLock::Outcome::Unavailable) return outcome == TableLock::Outcome::Taken;
    batch_->may_wait_for_lock = false;
  }
  const auto is_calm = [&](bool was_calm) {
    batch_->was_calm = was_calm;
    if (was_calm && passage.reaches_replicas) replicas_.require_free(table, passage.stall);
    return was_calm;
  };
  if (!batch_->has_outlasted_pause) {
    // A rollback is to end slow calls, and so has to use a pause between them.
    batch_->has_outlasted_pause = is_calm((batch_->was_calm || watch.stays_calm()) &&
                                          (passage.stall.is_rollback || watch.is_calm_more_than_a_pause()));
    if (!batch_->has_outlasted_pause) return false;
  }
  return watch.is_free() || is_calm(watch.stays_calm());
}

TableLock::Outcome TableGate::lock_briefly(const TableName& table, const Passage& passage, TableWatch& watch) {
  for (int tries = 0; tries < kTries; ++tries) {
    if (!watch.is_free()) {
      batch_->was_calm = watch.stays_calm();
      if (!batch_->was_calm) continue;
      if (passage.reaches_replicas) replicas_.require_free(table, passage.stall);
    }
    const TableLock::Outcome outcome = lock_.take(table, {});
    if (outcome == TableLock::Outcome::Taken) return outcome;
    // If no statement is in the way, idle transactions or the users of a related table are, and those do no harm.
    batch_->was_calm = watch.stays_calm();
    if (outcome == TableLock::Outcome::Unavailable || (batch_->was_calm && !has_met_ddl(passage)))
      return TableLock::Outcome::Unavailable;
  }
  return TableLock::Outcome::InUse;
}

void TableGate::stall(const TableName& table, const Passage& passage, const TableWatch& watch) {
  const Stall& stall = passage.stall;
  const char* setting = stall.is_rollback ? "max_rollback_stall" : "max_install_stall";
  if (stall.allowed == Duration())
    throw in_use(watch, fmt::format("If the table is never free, set `{}` to how long it may be held up", setting));
  const Duration limit = std::min(stall.allowed, connection_.options().query_timeout);
  const auto vain = vain_stalls_.find(table);
  if (batch_->since_stall || !watch.should_end_within(stall) ||
      (vain != vain_stalls_.end() && vain->second.elapsed() < kPausePerVainStall * limit))
    throw in_use(watch, fmt::format("That might hold the table up for longer than `{}`", setting));
  TableLock::Outcome outcome = TableLock::Outcome::Unavailable;
  // A rollback may hold others up by default, but not have their transactions rolled back.
  if ((!stall.is_rollback || *batch_->may_wait_for_lock) && passage.fits_under_lock(limit)) {
    const Stopwatch waiting;
    outcome = lock_.take(table, limit);
    if (outcome != TableLock::Outcome::Unavailable) batch_->since_stall = waiting;
  }
  if (outcome == TableLock::Outcome::InUse) {
    vain_stalls_[table] = {};
    throw in_use(watch, fmt::format("The table did not come free within `{}`", setting));
  }
  if (outcome == TableLock::Outcome::Unavailable && !stall.is_rollback)
    throw in_use(watch,
                 "`max_install_stall` does not help here. It needs the grants that `histkeeper check` prints, "
                 "and must be longer than the server's own ANALYZE where a column needs that");
}

int64_t TableGate::count_of(const char* commands) {
  int64_t count = 0;
  for (const Row& row : connection_.query(fmt::format("SHOW GLOBAL STATUS WHERE Variable_name IN ({})", commands)))
    count += row.integer(1);
  return count;
}

bool TableGate::has_met_ddl(const Passage& passage) {
  return passage.can_deadlock_ddl && count_of(kDdl) != batch_->ddl_count;
}

// The lock extends to the tables that foreign keys tie to this one, so for such a table all of its schema counts.
std::optional<int64_t> TableGate::writes_near(const TableName& table) {
  const std::string schema = connection_.literal(table.schema);
  const std::string name = connection_.literal(table.table);
  const bool has_ties = !connection_
                             .query(fmt::format("SELECT 1 FROM information_schema.key_column_usage WHERE table_schema "
                                                "= {0} AND referenced_table_name IS NOT NULL "
                                                "AND {1} IN (table_name, referenced_table_name) LIMIT 1",
                                                schema, name))
                             .empty();
  return writes_to({table.schema, has_ties ? "" : table.table});
}

std::optional<int64_t> TableGate::writes_to(const TableName& table) {
  const auto rows = connection_.try_query(
      fmt::format("SELECT SUM(count_write) FROM performance_schema.table_io_waits_summary_by_table WHERE object_type = "
                  "'TABLE' AND object_schema = {}{}",
                  connection_.literal(table.schema),
                  table.table.empty() ? "" : " AND object_name = " + connection_.literal(table.table)),
      {ServerError::Kind::Denied, ServerError::Kind::Missing});
  return rows && rows->at(0).cells[0] ? std::optional(rows->at(0).integer(0)) : std::nullopt;
}

bool TableGate::is_being_written(const TableName& table) {
  // Under the lock no write could be seen, and watching would only make the writers wait longer.
  if (lock_.is_held_on(table)) return true;
  const Stopwatch watching;
  const ScopeExit count([&] { watched_ += watching.elapsed(); });
  bool is_written = false;
  before_the_change([&] {
    const std::optional<int64_t> before = writes_to(table);
    is_written = !before;
    while (!is_written && watching.elapsed() < kWatchForWrites && connection_.pause(kQuietSpell))
      is_written = writes_to(table) != before;
  });
  return is_written;
}

bool TableGate::may_meet_transactions(const TableName& table, TableWatch& watch) {
  const auto has_seen_commit = [&] {
    const int64_t commits = count_of(kCommits) - connection_.commits_sent();
    if (std::exchange(commits_, commits) == commits) return false;
    since_commit_ = {};
    return true;
  };
  if (!has_seen_commit() && since_commit_.elapsed() >= kQuietSpell) return false;
  const std::optional<int64_t> before = writes_near(table);
  const Stopwatch watching;
  batch_->was_calm = watch.stays_calm();
  connection_.pause(std::max(Duration(), kQuietSpell - watching.elapsed()));
  return has_seen_commit() && (!before || writes_near(table) != before);
}

}  // namespace histkeeper
