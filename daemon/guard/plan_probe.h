#pragma once

#include "keeper/session/server_session.h"

namespace histkeeper {

// Tells by EXPLAIN which plan a slow call would get now, so that an experiment need not wait for the application's
// calls. It never runs the call.
class PlanProbe {
 public:
  // Takes the call's present plan for the slow one. Gives nothing unless the call is a plain, whole SELECT that this
  // account may plan. `names` are the call's.
  static std::optional<PlanProbe> of(ServerSession& session, const StatementSample& call, const StatementNames& names);

  // Whether the call has the slow plan, or else the quick one. Nothing for any other plan, or if the server gives none.
  // With `may_be_quick`, any other plan is taken to be the quick one from now on.
  std::optional<bool> has_slow_plan(ServerSession& session, bool may_be_quick);

 private:
  std::optional<std::string> plan(ServerSession& session) const;

  TrialQuery query_;
  std::string slow_plan_;
  std::string quick_plan_;
};

}  // namespace histkeeper
