#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

// Probes of this size lie closer than 0.1% of the rows in a sample of the default size.
constexpr int kCloserBlockRows = 20;

// A refresh reads more of a text than the optimizer's prefix, to see whether that hides values.
std::vector<Column> as_sampled(const TableRecord& record, const Columns& columns);

// Samples the wanted columns through the key, or by a scan where that is allowed and costs less. `recount` is called if
// the server's row count proves far too low. Throws NotSampleable.
SampleBuffer draw_full_sample(TableRecord& record, SampleRequest request, const std::function<bool()>& recount);

// Whether reading all rows costs less than a closer look by probes, be it allowed or not.
bool is_small(const TableRecord& record);

// Samples columns again that the `first` sample shows too roughly. It takes a scan, or more and smaller blocks,
// whichever costs less. A table whose sample `was_extended` is refreshed too often for scans. Returns nothing where
// neither way would help.
std::optional<SampleBuffer> draw_closer_sample(TableRecord& record, const Columns& columns, const SampleLayout& first,
                                               bool was_extended, uint64_t seed);

}  // namespace histkeeper
