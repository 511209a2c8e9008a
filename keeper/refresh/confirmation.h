#pragma once

#include <optional>

#include "keeper/record/table_record.h"

namespace histkeeper {

// Asks the optimizer about each histogram that is new since the last call, and rolls back those that it misreads.
// The optimizer must have reread them. Returns why the flush after a rollback has to be tried again later, if it has.
std::optional<ServerError> confirm_histograms(TableRecord& record);

}  // namespace histkeeper
