// The work on one table. Each job takes an open Ledger, and has committed it when it returns.
#pragma once

#include "daemon/refresh/table_record.h"

namespace histkeeper {

// Tests a small sample against the histograms, and makes the table due if they no longer fit. Returns the finding.
std::string check_drift(Ledger& ledger, uint64_t seed);

struct RefreshRequest {
  std::string reason;
  bool force = false;  // sample anew, and install even what has not changed
  uint64_t seed = 0;
};

// Builds and installs histograms. A column that fails is noted in its state and holds up no other. Any other failure
// is recorded and thrown.
Refresh refresh_table(Ledger& ledger, const RefreshRequest& request);

struct Restoration {
  std::string column;
  InstalledHistogram histogram;
  std::string reason;
};

// Installs the histograms and pins their columns. All are checked against the columns before any is loaded.
void restore_histograms(Ledger& ledger, const std::vector<Restoration>& restorations);

}  // namespace histkeeper
