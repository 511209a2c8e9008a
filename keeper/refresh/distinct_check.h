// Where the server's own ANALYZE counts as a refresh, its count of distinct values may be far off although every share
// is right: it underestimates a long tail.
#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

// Marks the columns as drifted whose distinct counts are far off. `probe` is a check's sample of the columns. If it
// leaves a column in doubt, that column gets a full sample, whose count is remembered until half of the table has
// changed. Throws NotSampleable.
Cause find_distinct_drift(TableRecord& record, const Columns& columns, const SampleBuffer& probe, uint64_t seed);

// Those that are still far too low by what is remembered, with the way out. Empty if there is none.
std::string distinct_misestimate(TableRecord& record);

}  // namespace histkeeper
