// Where a server refuses to load a column's histogram, only its own ANALYZE can make one. That costs more than a
// sample, cannot be cancelled on MySQL, and runs again on each replica. So it is kept for the columns that need it.
#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

// Whether the column has a histogram already, or the policy names it.
bool is_asked_for(TableRecord& record, const Column& column);
// `used` is nothing where no statement is known.
bool is_worth_own_analyze(TableRecord& record, const Column& column, const std::optional<UsedColumns>& used);

// Returns those of the columns that the server is to analyze, and notes in the others' states why it is not.
Columns choose_for_own_analyze(TableRecord& record, const Columns& columns);

}  // namespace histkeeper
