#pragma once

#include "daemon/refresh/table_record.h"

namespace histkeeper {

struct Restoration {
  std::string column;
  std::optional<InstalledHistogram> histogram;  // nothing for none
  std::string reason;
};

// Installs the histograms in an inspected table. All are checked against their columns before any is loaded, and a
// column that fails is thrown. Returns why the flush has to be tried again later, if it has.
std::optional<ServerError> restore_histograms(TableRecord& record, const std::vector<Restoration>& restorations,
                                              Purpose purpose);

// Loads again what an ANALYZE has replaced in pinned columns, on a server that runs those by itself.
void put_pinned_back(TableRecord& record);

// What the column had before histkeeper first changed it, or has now if it never did.
Restoration original_of(TableRecord& record, const Column& column);

}  // namespace histkeeper
