// What each way of learning a table's values costs the server, in the unit of `scan_cost`: one narrow row scanned.
#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

struct Costs {
  explicit Costs(const TableRecord& record);

  double scan;         // infinite beyond max_scan_mb
  double own_analyze;  // the server's
  double map;          // of a key that is not dense, with the probes through it
  double fine_probes;  // of a closer look, without a map

  // Where the only other way is the server's own ANALYZE, a scan is worth up to this.
  double most_worthwhile_scan;
};

// Whether the server's own ANALYZE should make so many histograms of a table that is small enough to be read whole,
// because loading them one by one would cost far more.
bool prefers_analyze_to_loads(TableRecord& record, size_t loads);

}  // namespace histkeeper
