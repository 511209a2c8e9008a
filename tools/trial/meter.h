// Measures one query under different statistics, so that the verdict holds on a loaded server.
//
// Each plan is measured once. Unless work and time both tell a plain story, runs of the new plan alternate with runs of
// the first, and the new plan's time is scaled by how those have fared against the first measurement.
#pragma once

#include <map>

#include "tools/trial/measurement.h"
#include "tools/trial/patience.h"

namespace histkeeper {

class QueryMeter {
 public:
  // Runs the work while certain statistics are in place.
  using Arrangement = std::function<void(const std::function<void()>&)>;
  // A search for a cure need not know how slow a plan is that is none.
  enum class Interest : uint8_t { GainsAndLosses, Gains };

  QueryMeter(ManualSession& session, TrialQuery query, Duration limit, Interest interest)
      : session_(&session), query_(std::move(query)), limit_(limit), interest_(interest) {}

  const TrialQuery& query() const { return query_; }
  // The first call measures, as things are then.
  const Measurement& before();
  // `changed` is the query, perhaps with other settings. `variety` tells apart the settings that leave a plan as it is.
  Measurement after(const TrialQuery& changed, const Arrangement& with, const Arrangement& without,
                    const std::string& variety = "");
  // Measures as things are, whatever is known of the plan.
  Measurement again(const TrialQuery& query);
  // The plan has actual rows if the query has ended in time.
  std::optional<Plan> explain();
  // The time of all runs so far.
  Duration time_spent() const { return spent_; }

 private:
  // The undo may connect anew.
  QueryRunner& runner() const { return *session_->server().runner; }
  void spend(const std::function<void()>& run);
  Duration limit_beside(const Measurement& first) const;
  Measurement take(const TrialQuery& query, const std::optional<std::string>& plan, Duration limit, bool counts_work);
  bool is_settled(const Measurement& measured, const Measurement& first) const;
  void alternate(const TrialQuery& changed, const Arrangement& with, const Arrangement& without, Measurement& measured);

  ManualSession* session_;
  TrialQuery query_;
  Duration limit_;
  Interest interest_;
  Duration spent_{};
  std::optional<Measurement> before_;
  std::map<std::string, Measurement> by_plan_;
};

}  // namespace histkeeper
