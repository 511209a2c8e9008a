#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

struct Restoration {
  std::string column;
  std::optional<InstalledHistogram> histogram;  // nothing for none
  std::string reason;
  bool may_rebuild = false;  // by the server's own ANALYZE, if the server does not load the histogram
};

// Installs the histograms in an inspected table. For a restore, all are checked against their columns before any is
// loaded. A column that fails is thrown, and one that had to be rebuilt says so in its reason. Returns why the flush
// has to be tried again later, if it has.
std::optional<ServerError> restore_histograms(TableRecord& record, std::vector<Restoration>& restorations,
                                              Purpose purpose);

// Loads again what an ANALYZE has replaced in pinned columns, on a server that runs those by itself.
void put_pinned_back(TableRecord& record);

// Returns nothing for version 0, and for a version that was made for another type. It also returns nothing for a
// version that histkeeper made, but that an earlier release recorded as someone else's.
std::optional<InstalledHistogram> others_histogram(TableRecord& record, const Column& column, int64_t version);

// What the column had before histkeeper first changed it, or has now if it never did.
Restoration original_of(TableRecord& record, const Column& column);

}  // namespace histkeeper
