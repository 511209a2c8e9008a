#pragma once

#include "daemon/guard/impact_log.h"
#include "daemon/guard/running_calls.h"
#include "daemon/guard/suspects.h"

namespace histkeeper {

// Answers the regressions that the guard finds. It runs an Experiment where it may change the statistics, repeats the
// last cure where known culprits have come back, and otherwise reports what a DBA can do.
class Mender {
 public:
  // Reads the statements. The calls of those for which its argument holds came partly before a change.
  using Reader = std::function<void(const std::function<bool(const KnownStatement&)>&)>;

  Mender(ServerSession& session, KnownStatements& statements, RunningCalls& running, ImpactLog& impacts, Reader read)
      : session_(session), statements_(statements), running_(running), impacts_(impacts), read_(std::move(read)) {}

  // Call this whenever the statements may have been loaded anew.
  void find_experiments();
  const std::vector<KnownStatement*>& subjects() const { return subjects_; }
  // Whether another statement's experiment keeps changing its statistics.
  bool is_disturbed(const KnownStatement& known) const;
  bool may_test(const KnownStatement& known) const;

  // For a watched statement that has surely regressed.
  void respond(KnownStatement& known);
  // For a statement with unexplained calls. Once they have lasted, it reports any stale histograms that may be the
  // cause.
  void explain(KnownStatement& known);
  // Repeats the last cure if a watched change is of a known culprit, and either resembles it or `is_slow`.
  // Returns whether that was the case.
  bool mend_again(KnownStatement& known, bool is_slow);
  void on_changed(const Installs& installs);
  void continue_experiments();

 private:
  // Of slow calls that began at that moment.
  bool has_lasted(const KnownStatement& known, const Usage& calls, Instant since) const;
  // For a watched statement. Returns whether there were any, in which case the watch has ended.
  bool report_stale_histograms(KnownStatement& known);
  // By the whole text of a call, where the statement's own is cut off.
  StatementNames clearest_names(KnownStatement& known);
  void start_withdrawal(KnownStatement& known, const StatementNames& names, std::vector<Suspect> suspects);
  void respond_without_test(KnownStatement& known, const std::vector<Suspect>& suspects);
  Experiment::Start start_for(const KnownStatement& known, const Installs& suspects) const;
  // `held` are taken away from refreshes.
  void begin(KnownStatement& known, Experiment::Start start, const std::vector<Suspect>& held,
             const ImpactLog::Change& add);
  void report(KnownStatement& known, Effect effect, const Installs& installs, const std::string& obstacle,
              const std::string& note);
  void continue_experiment(KnownStatement& known);
  // Saves an experiment that has moved on, and concludes it if it had another effect `before`.
  void settle(KnownStatement& known, Effect before);
  // Returns whether the server has what the experiment asks for.
  bool place(KnownStatement& known);
  // Returns whether the experiment has moved on.
  bool judge_by_plan(KnownStatement& known);
  ImpactLog::Change outcome_of(const KnownStatement& known);
  void conclude(KnownStatement& known);

  ServerSession& session_;
  const Watch& watch_ = session_.watch();
  KnownStatements& statements_;
  RunningCalls& running_;
  ImpactLog& impacts_;
  Reader read_;
  std::vector<KnownStatement*> subjects_;  // those that have an experiment
};

}  // namespace histkeeper
