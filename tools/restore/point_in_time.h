#pragma once

#include "tools/restore/restored.h"

namespace histkeeper {

// Gives the table's statistics what the history has for that moment, and pins those that it changes. With a `column`,
// it changes only that column's histogram. Throws if the history knows none of them at that moment.
Restored restore_to_moment(TableRecord& record, const std::string& column, Instant moment);

}  // namespace histkeeper
