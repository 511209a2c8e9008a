#pragma once

#include "daemon/guard/known_statements.h"

namespace histkeeper {

// A server counts a call only when it ends, and PostgreSQL never counts one that is cancelled. The worst plans show
// only in the list of running calls, so the guard looks there for the statements that it watches.
class RunningCalls {
 public:
  RunningCalls(ServerSession& session, KnownStatements& statements) : session_(session), statements_(statements) {}

  // Returns, as one reading for each statement, the calls that have begun under its present statistics and have run far
  // longer than usual. Their time so far stands for their cost. `read_at` is when the finished calls were last read.
  std::vector<std::pair<KnownStatement*, Calls>> find_overdue(Instant read_at);
  // Looks for about a second, unless a call of the statement has been seen already.
  void catch_call(KnownStatement& known);

 private:
  // The calls of each statement, by the SQL that cancels them.
  using Sightings = std::map<KnownStatement*, std::map<std::string, StatementSample>>;

  // Looks once, and then again and again for about a second until `is_enough`.
  Sightings look(const std::vector<KnownStatement*>& wanted, Duration pause,
                 const std::function<bool(const Sightings&)>& is_enough);
  bool is_silent(const KnownStatement& known, Instant read_at) const;
  std::optional<Calls> reading_of(const KnownStatement& known, const std::vector<StatementSample>& overdue) const;

  ServerSession& session_;
  const Watch& watch_ = session_.watch();
  KnownStatements& statements_;
  std::map<StatementKey, Instant> last_overdue_;  // of the statements that are still followed
};

}  // namespace histkeeper
