#pragma once

#include "daemon/guard/known_statements.h"

namespace histkeeper {

// Keeps what the guard has measured and done in the store, from where `impact` and the alerts read it, and in the log.
class ImpactLog {
 public:
  ImpactLog(ServerSession& session, KnownStatements& statements) : session_(session), statements_(statements) {}

  using Change = std::function<void(Impact&)>;
  // Saves the impact of the statement's watch, as it stands. `add` may say more.
  void record(KnownStatement& known, Effect effect, const Change& add = {});
  // Changes the impact that the statement's experiment is about.
  void revise(const KnownStatement& known, const Change& change);

  // Takes in one reading of a statement, to tell whether it is still slow after a regression, or is so again.
  void observe(KnownStatement& known, const Usage& calls);
  // Brings the regressions up to date with those readings. Returns whether the next reading may overturn one.
  bool follow_regressions();

 private:
  // Returns the same as `follow_regressions`.
  bool follow(Impact& impact, KnownStatement& known, const Usage& calls);
  void report(const Impact& impact) const;

  ServerSession& session_;
  const Watch& watch_ = session_.watch();
  KnownStatements& statements_;
  std::map<StatementKey, Usage> observed_;
  std::map<int64_t, Usage> contrary_;  // by impact: the latest readings, if they contradict its `is_slow`
};

}  // namespace histkeeper
