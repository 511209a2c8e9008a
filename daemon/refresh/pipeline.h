#pragma once

#include "daemon/refresh/incremental.h"
#include "daemon/refresh/table_record.h"

namespace histkeeper {

struct RefreshRequest {
  Cause cause;
  bool force = false;  // sample anew, and install even what has not changed
  uint64_t seed = 0;
  // Called first for each other table that the server's own ANALYZE of this one reaches.
  std::function<void(const TableName&)> before_analyzing_along = [](const TableName&) {};
  // Hands over what a check has just read, if anything.
  std::function<std::optional<KeptSample>()> take_extended = [] { return std::nullopt; };
};

struct RefreshResult {
  Refresh log;
  std::optional<ServerError> flush_failure;
};

// Samples an inspected table, builds its histograms, and installs those that have changed. A column that fails is noted
// in its state and holds up no other. Any other failure is recorded and thrown.
RefreshResult refresh_table(TableRecord& record, const RefreshRequest& request);

}  // namespace histkeeper
