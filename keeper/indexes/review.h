// Keeps the rows per key that the optimizer has for a table's indexes, and its row count, near the truth.
//
// Each job on a table ends with a review. It reads what the optimizer has, which is cheap, and compares that with the
// last measurement. It measures anew when much of the table has changed, or when a figure has come into doubt.
//
// A figure that is surely far off is first left to InnoDB's own recount. If that does not mend it, the true figure is
// installed, and the guard judges it like a histogram. Near misses are left alone. A stored figure that overrides
// InnoDB follows no data by itself, and so is renewed much sooner.
//
// MySQL's InnoDB overwrites a correction whenever it counts anew. So the review has it count before its own threshold,
// and stores the correction again at once. Where the table changes faster than that, the correction is given up.
//
// Whatever stays far off makes the table stale, with the reason and a cure that lasts.
#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

struct ReviewRequest {
  uint64_t seed = 0;
  bool force = false;         // measure anew
  bool rows_counted = false;  // a sample has just counted the table's rows
  Obstacle blindness;         // why the guard sees no statement
};

struct ReviewResult {
  std::string changes;  // for the log; empty if there was none
  std::optional<ServerError> flush_failure;
};

// These take an inspected table, and commit its record. They throw only what ends the connection.
ReviewResult review_indexes(TableRecord& record, const ReviewRequest& request);
// This is the review for a replica, where histkeeper reads no rows. It makes the optimizer reread the statistics that
// have arrived, and compares them with the measurements of the primary.
ReviewResult review_copied_indexes(TableRecord& record, const TableState& original);

}  // namespace histkeeper
