// Installs what a trial has chosen. The guard then watches it like any other install.
#pragma once

#include "tools/session/manual_session.h"
#include "tools/trial/candidate.h"
#include "tools/trial/workload.h"

namespace histkeeper {

struct Selection {
  Choice chosen;  // no definition among them
  // These are the candidates that are left out and the withdrawals that are chosen, each with the query that gains by
  // that. Those statistics are then held back, as they would be by the guard.
  std::map<size_t, std::string> held;
  Duration poll_interval{};  // the daemon's, by which a hold is measured
};

void apply_selection(ManualSession& session, const Candidates& candidates, const Selection& selection,
                     const Audience& audience);

// Another store knows our statistics by their fingerprints, which even putting them back may have changed. A failure is
// left to the next refresh, which publishes again.
void publish_claims(ManualSession& session, const Candidates& candidates);

}  // namespace histkeeper
