#pragma once

#include "keeper/install/journal.h"

namespace histkeeper {

// Statistics follow a table or a column to its new name, and so must their history and their journal. This finds the
// earlier name by the histograms' content, and moves its rows in the store. It comes before the journal is settled.
void follow_renames(TableRecord& record, const Fingerprints& fingerprints);

// For a table whose name another has taken: keeps a copy of its record as a table that is gone, to be found there.
void set_record_aside(Store& store, const TableState& table, Instant now);

}  // namespace histkeeper
