#pragma once

#include "daemon/refresh/table_record.h"

namespace histkeeper {

// Brings the record into line with the server: its definition, an open journal, and any histogram that the store does
// not know, which becomes a version so that nothing is ever replaced unrecorded. Commits the record.
// Returns why the table counts as refreshed, if something other than its own refresh has renewed its histograms.
std::optional<Remark> inspect_table(TableRecord& record);

// Journals that an ANALYZE of `parent` is about to renew this partition's histograms too.
void expect_analyze_with_parent(TableRecord& partition, const TableName& parent);

}  // namespace histkeeper
