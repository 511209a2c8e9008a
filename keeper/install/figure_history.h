// Keeps the history of a table's row count and of its indexes, and goes back to what is in it.
#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

// How a change of figures has come about.
enum class FigureChange : uint8_t {
  Outside,
  OwnRecount,  // or an ANALYZE of histkeeper's own; what it comes to is as unforeseen as an outside change
  OwnChoice,   // histkeeper has stored figures that it chose
};

// Begins a period for each index that was added or dropped, and for each figure that differs from its last period. The
// guard is to judge all but histkeeper's own choices. It commits the record if anything has changed, and returns
// whether.
bool note_figures(TableRecord& record, FigureChange change);

// Whether the optimizer had much the same rows per key in both.
bool are_alike(const Period& one, const Period& other);
// The cells that give the optimizer what it had in that period of an index or a row count.
Figures figures_like(TableRecord& record, const Period& period);
// Why such cells cannot be stored.
Obstacle storing_obstacle(TableRecord& record, const StatisticId& id);

}  // namespace histkeeper
