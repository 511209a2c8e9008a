// Where the server's own ANALYZE counts as a refresh, its count of distinct values may be far off although every share
// is right: it underestimates a long tail.
#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

// `probe` is a check's sample of the columns. One that it leaves in doubt gets a full sample, whose count is remembered
// until half of the table has changed. Marks the columns as drifted that are far off. Throws NotSampleable.
Cause find_distinct_drift(TableRecord& record, const Columns& columns, const SampleBuffer& probe, uint64_t seed);

// Those that are still far too low by what is remembered, with the way out. Empty if there is none.
std::string distinct_misestimate(TableRecord& record);

}  // namespace histkeeper
