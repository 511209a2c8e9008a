#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

// What the server stores for an index or for the row count, also while the index is hidden from the optimizer. Empty if
// it stores nothing, or the index has been dropped.
Figures stored_figures(const TableRecord& record, const StatisticId& id);

// The cells of the statistic that still have what histkeeper has stored.
Figures our_stored_figures(const TableRecord& record, const IndexState& state);

inline Figures row_count_figures(const std::string& figure) { return {{{kRowCountCell, figure}}}; }

}  // namespace histkeeper
