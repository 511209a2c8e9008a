#pragma once

#include <functional>

#include "daemon/install/installer.h"
#include "daemon/refresh/pipeline.h"

namespace histkeeper {

// Why the server's own ANALYZE has to make the histograms.
Obstacle reason_for_native(const TableRecord& record);

// Runs a step for one column, and deals with its errors.
using ColumnStep = std::function<void(const Column&, const std::function<void()>&)>;

struct Proposal {
  std::vector<Change> changes;
  Columns left_to_analyze;  // no sample can give their statistics
};

// Samples the wanted columns, builds and judges their histograms, and returns the changes that are worth making.
// It notes what it has found in the record, without committing, and in `log`. Throws NotSampleable.
Proposal propose_changes(TableRecord& record, const RefreshRequest& request, Refresh& log,
                         const ColumnStep& for_column);

}  // namespace histkeeper
