#pragma once

#include "daemon/guard/mender.h"

namespace histkeeper {

// Any change of statistics can give a worse plan, whoever has made it and however true the new ones are. So the guard
// judges each change by the application's statements.
//
// It reads the server's statement statistics after a poll in which other clients were active. A statement that no
// change has touched only adds to its baseline: the work and time of a call, and how much those vary.
//
// When a column gets a new histogram, each statement that uses the column is watched. An index counts likewise, by its
// first column, and a row count for every statement on its table. The baseline then stands still, and the statement's
// calls are summed apart and compared with it. Changes that follow each other closely are judged together, against the
// baseline from before the first, so the store keeps the versions that those changes replaced.
//
// Most watches end after a few readings, with an Impact of same, faster or slower. Twice the work, time or CPU goes to
// the Mender, unless noise, the pace of other statements, growth or a changed index explains it. Polls come more often
// meanwhile, so that a slow plan lasts as briefly as possible.
//
// Watches and experiments are in the store, and go on after a restart. Calls throw only what ends the connection.
class Guard {
 public:
  explicit Guard(ServerSession& session) : session_(session) {}

  // A cycle calls these in this order; the second before each refresh.
  void after_poll();
  void before_refresh();
  void after_jobs();

  // Nothing while the guard is off duty.
  std::optional<UsedColumns> used_columns(const TableInfo& table) const;
  bool knows_statements() { return on_duty_ && !statements_.all().empty(); }
  // Whether a statement is slow or under test right now, so that the next poll should come early.
  bool is_in_a_hurry() const { return on_duty_ && watch_.now() < hurry_until_; }
  void invalidate() { statements_.invalidate(); }

 private:
  bool is_reading_due() const;
  void hurry_after(Instant event);
  // Enough for the few readings that confirm a change.
  void hurry_briefly();
  // The calls of `mixed` statements came partly before an install, and count for nothing.
  void read(const std::function<bool(const KnownStatement&)>& mixed = {});
  void take(KnownStatement& known, const Calls& calls);
  void look_at_running_calls();
  std::optional<Install> install_of(const TableState& table, const StatisticStates& states,
                                    const StatisticId& id) const;
  void watch_new_installs();
  void follow_index_changes();
  void judge_called();
  // Returns whether the statement is slow.
  bool judge(KnownStatement& known);

  ServerSession& session_;
  const Watch& watch_ = session_.watch();
  Inventory& inventory_ = session_.inventory();
  KnownStatements statements_{session_};
  RunningCalls running_{session_, statements_};
  ImpactLog impacts_{session_, statements_};
  Mender mender_{session_, statements_, running_, impacts_, [this](const auto& mixed) { read(mixed); }};
  std::set<StatementKey> unjudged_;                      // watched, and called since they were last judged
  int64_t last_period_ = watch_.store.last_period_id();  // that has been looked at for a change of an index

  bool on_duty_ = false;
  bool unread_ = true;  // other clients have run statements since the last reading
  bool read_in_cycle_ = false;
  Instant read_at_;
  TableSet held_at_reading_;
  Duration reading_cost_{};
  Instant hurry_until_;
};

}  // namespace histkeeper
