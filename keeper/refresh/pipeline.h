#pragma once

#include "keeper/record/table_record.h"
#include "keeper/refresh/request.h"

namespace histkeeper {

struct RefreshResult {
  Refresh log;
  std::optional<ServerError> flush_failure;
  Obstacle method_reason;  // why it took a scan, or the server's own ANALYZE
};

// Samples an inspected table, builds its histograms, and installs those that have changed. A column that fails is noted
// in its state and holds up no other. Any other failure is recorded and thrown.
RefreshResult refresh_table(TableRecord& record, const RefreshRequest& request);

}  // namespace histkeeper
