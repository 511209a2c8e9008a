#pragma once

#include "config/config.h"
#include "store/store.h"

namespace histkeeper {

// Pins or unpins one column, or with an empty name the whole table. It changes only the store, and the caller holds the
// server's lock. Throws UsageError for a column that is to be unpinned while its table is pinned.
void set_pin(Store& store, const Config& config, TableState table, const std::string& column, bool pinned, Instant now);

}  // namespace histkeeper
