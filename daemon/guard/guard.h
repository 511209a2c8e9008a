#pragma once

#include "daemon/guard/known_statements.h"

namespace histkeeper {

// A true histogram can still give a worse plan, so the guard judges each install by the application's statements.
//
// It reads the server's statement statistics after a poll in which other clients were active. A statement that no
// install has touched only adds to its baseline: the work and time of a call, and how much those vary.
//
// When a column gets a new histogram, each statement that uses the column is watched; an index whose figures are
// corrected counts likewise, by its first column. The baseline then stands still,
// and its calls are summed apart and compared with it. Installs that follow each other closely are judged together,
// against the baseline from before the first, so the store keeps the versions that those installs replaced.
//
// Most watches end after a few readings, with an Impact of same, faster or slower. Twice the work, time or CPU, beyond
// noise and the pace of other statements, starts an Experiment. That takes the suspect columns away from refreshes, and
// withdraws and puts back their histograms through the installer until it knows which are to blame. Those are held
// back, and tried again once their data has moved. Polls come more often meanwhile, so that a slow plan lasts as
// briefly as possible. A withdrawal that has not got through at its deadline is reported as blocked.
//
// Watches and experiments are in the store, and go on after a restart. Calls throw only what ends the connection.
class Guard {
 public:
  explicit Guard(ServerSession& session) : session_(session), statements_(session) {}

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
  // The calls of `mixed` statements came partly before an install, and count for nothing.
  void read(const std::function<bool(const KnownStatement&)>& mixed = {});
  std::optional<Install> install_of(const TableState& table, const StatisticStates& states,
                                    const StatisticId& id) const;
  void watch_new_installs();
  void start_watching(KnownStatement& known, const Installs& installs);
  void stop_watching(KnownStatement& known);
  // Whether another statement's experiment keeps changing its histograms.
  bool is_disturbed(const KnownStatement& known) const;
  void judge_called();
  void judge(KnownStatement& known);
  void start_experiment(KnownStatement& known);
  void continue_experiment(KnownStatement& known);
  void place(KnownStatement& known);
  // Changes the impact that the statement's experiment is about.
  void revise_impact(const KnownStatement& known, const std::function<void(Impact&)>& change);
  void conclude(KnownStatement& known);
  void record(KnownStatement& known, Effect effect);
  void report(const Impact& impact) const;

  ServerSession& session_;
  const Watch& watch_ = session_.watch();
  Inventory& inventory_ = session_.inventory();
  KnownStatements statements_;
  std::vector<KnownStatement*> experimenting_;
  std::vector<StatementKey> unjudged_;  // watched, and called since they were last judged

  bool on_duty_ = false;
  bool unread_ = true;  // other clients have run statements since the last reading
  bool read_in_cycle_ = false;
  Instant read_at_;
  TableSet held_at_reading_;
  Duration reading_cost_{};
  Instant hurry_until_;
};

}  // namespace histkeeper
