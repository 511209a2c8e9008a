#pragma once

#include <functional>

#include "keeper/install/installer.h"
#include "keeper/refresh/request.h"

namespace histkeeper {

// Why the server's own ANALYZE has to make the histograms.
Obstacle reason_for_native(const TableRecord& record);

// What a proposal needs from its caller.
struct ProposalSteps {
  // Runs a step for one column, and deals with its errors.
  std::function<void(const Column&, const std::function<void()>&)> for_column;
  // Has the server count the rows anew, and returns whether it did.
  std::function<bool()> recount = [] { return false; };
};

struct Proposal {
  std::vector<Change> changes;
  Columns left_to_analyze;  // no sample can give their statistics
  Obstacle why_scanned;
  bool has_read_all_rows = false;
};

// Samples the wanted columns, builds and judges their histograms, and returns the changes that are worth making.
// It notes what it has found in the record, without committing, and in `log`. Throws NotSampleable.
Proposal propose_changes(TableRecord& record, const RefreshRequest& request, Refresh& log, const ProposalSteps& steps);

}  // namespace histkeeper
