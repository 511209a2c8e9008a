#pragma once

#include "daemon/guard/experiment.h"
#include "daemon/guard/plan_probe.h"

namespace histkeeper {

// One of the application's statements, and the watch that the guard keeps on it after a change of its statistics.
struct KnownStatement {
  StatementState state;
  StatementNames names;
  std::optional<Experiment> experiment;
  // Totals and baselines are saved now and then, and all else at the next chance.
  bool changed = false;
  bool must_save = false;

  // The rest is kept only in memory.
  // These are as of the last reading in which it was called.
  std::vector<TableName> tables;  // the watched ones that it names
  TableSizes table_sizes;
  Usage latest;
  double calls_per_second = 0;
  // A call that was running at this moment counts for neither side. A later install does not move the moment while
  // readings are still being lost in that way, because frequent installs would then lose every reading.
  Instant last_change;
  bool has_lost_reading = false;
  // `since_install` also keeps earlier calls that looked slow. Beside those, a slowdown after the latest install would
  // pass for noise. So the calls after that install are also judged by themselves.
  Usage since_latest_install;
  int quick_readings = 0;  // after the latest install, and before any that looked slow
  // Slow calls that no change of statistics has come before. They stay out of the baseline until they are explained.
  Usage unexplained;
  Instant unexplained_since;
  // The changes that its experiment leaves open, and those of them that only another ANALYZE could still mend.
  Installs untested;
  Installs tested;

  // Of its newest regression, for as long as that is followed.
  struct Regression {
    Usage before;
    Instant measured_at;
  };
  std::optional<Regression> regression;
  std::string outline;                  // of its text; empty until a running call is compared with it
  std::optional<StatementSample> call;  // that was seen running during the watch
  std::string stuck_calls;              // a sentence on those that are running far too long
  std::optional<PlanProbe> plan_probe;  // during an experiment

  bool is_watched() const { return !state.installs.items.empty(); }
  bool is_under_test() const {
    return experiment && (experiment->effect() == Effect::Testing || experiment->is_urgent());
  }

  // The table whose size has changed most in the direction in which these calls differ from the baseline.
  struct Growth {
    std::string table;
    double factor = 1;  // as far as it explains their work
  };
  Growth growth_for(const Usage& calls) const;
  // What these calls should have cost: the baseline, allowing for that growth.
  Usage expected_for(const Usage& calls) const { return state.baseline.scaled(growth_for(calls).factor); }
  bool looks_regressed(const Usage& calls) const;
  bool has_surely_regressed(const Usage& calls) const;
  UsageChange change_since_install() const;

  void add_to_baseline(const Usage& calls);
  // The calls become a part of the baseline, or all of it if they differ from it.
  void adopt_as_baseline(const Usage& calls);
  void add_to_watch(const Usage& calls);
  // Returns whether they are slow, or follow calls that were, and so have been added.
  bool add_if_unexplained(const Usage& calls, Instant now);
  // Installs that follow each other closely are judged together, against the baseline from before the first.
  void start_watching(const Installs& installs, Instant now);
  // The calls since the install become a part of the baseline, or all of it if they differ.
  void stop_watching();
  // Starts a watch on the dormant changes if these calls are slow. Returns whether.
  bool wakes_dormant(const Usage& calls, Instant now);
  // Makes the dormant changes a part of the watch.
  void suspect_dormant();
  // Its statistics have been changed back, so the calls since the install tell nothing more.
  void forget_watched_calls(Instant now);
};

// How the statement uses the statistic.
Use use_of(const StatementNames& names, const Install& install);
// Those of the installs that the statement may use.
Installs named_by(const StatementNames& names, const Installs& installs);

}  // namespace histkeeper
