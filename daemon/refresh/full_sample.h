#pragma once

#include "daemon/refresh/table_record.h"

namespace histkeeper {

// Probes of this size lie closer than 0.1% of the rows in a sample of the default size.
constexpr int kCloserBlockRows = 20;

// A scan is too dear to repeat, so it reads more of a text than the optimizer's prefix from the start.
Column as_scanned(const TableRecord& record, Column column);

// Samples the wanted columns through the key, or else by a scan if the policy allows one. `recount` is called if the
// server's row count proves far too low. Throws NotSampleable.
SampleBuffer draw_full_sample(TableRecord& record, SampleRequest request, const std::function<bool()>& recount);

// For columns that the `first` sample shows too roughly: a scan where that costs no more than the server's own ANALYZE,
// or else more and smaller blocks. A table whose sample `was_extended` is refreshed too often for scans.
// Nothing where neither would help.
std::optional<SampleBuffer> draw_closer_sample(TableRecord& record, const Columns& columns, const SampleLayout& first,
                                               bool was_extended, uint64_t seed);

}  // namespace histkeeper
