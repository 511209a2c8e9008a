// Where `trial` and `diagnose` measure queries under other statistics.
#pragma once

#include "tools/trial/stage.h"

namespace histkeeper {

// A query that is only planned at first, and is timed if some statistics change its plan.
struct PlannedQuery {
  std::string name;
  TrialQuery query;
  std::optional<std::string> first_plan;
};

// What a query is measured with.
struct Trying {
  Choice relevant;  // the candidates that it may depend on
  Choice installed;
  // The hints and settings of `diagnose`, by numbers of its own, and the query as they make it.
  Choice tweaks;
  std::optional<TrialQuery> tweaked;
  std::string variety;  // tells apart the tweaks that leave a plan as it is
};

class Bench {
 public:
  // What happens to a candidate that cannot be put in place, such as one of a table that is never free.
  enum class Unplaced : uint8_t { Fails, IsLeftOut };

  Bench(ManualSession& session, Candidates& candidates, Duration timeout, Unplaced unplaced)
      : session_(session), candidates_(candidates), timeout_(timeout), unplaced_(unplaced) {}

  // As Stage::with. A candidate that is left out gets an obstacle.
  void with(const Choice& relevant, const Choice& installed, const std::function<void()>& work);
  // The same thing is never measured twice. `meter` has to stay in its place for as long as the bench is used.
  Measurement measure(QueryMeter& meter, const Trying& trying);
  // Plans the queries as things are now, and drops those that the server refuses.
  void note_first_plans(std::vector<PlannedQuery>& queries);
  // Takes those out of `queries` whose plans these candidates change, and returns them.
  std::vector<PlannedQuery> take_replanned(std::vector<PlannedQuery>& queries, const Choice& relevant,
                                           const Choice& installed);

  Choice usable(const Choice& installed) const { return usable_among(candidates_, installed); }

 private:
  // The undo may connect anew.
  QueryRunner& runner() const { return *session_.server().runner; }

  ManualSession& session_;
  Candidates& candidates_;
  Duration timeout_;
  Unplaced unplaced_;
  Stage stage_{session_, candidates_};
  std::map<std::tuple<const QueryMeter*, Choice, Choice>, Measurement> measured_;  // by candidates and tweaks
};

}  // namespace histkeeper
