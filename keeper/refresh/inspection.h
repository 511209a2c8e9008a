#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

// Brings the record into line with the server: its definition, its earlier names, an open journal, and any histogram
// that the store does not know. Commits the record, and changes nothing on the server. Returns why the table counts as
// refreshed, if something other than its own refresh has renewed its histograms.
std::optional<Remark> inspect_table(TableRecord& record);

}  // namespace histkeeper
