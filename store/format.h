#pragma once

#include "store/sqlite.h"

namespace histkeeper {

// Brings a store, or an empty file, to the newest format. Throws StoreError, having written nothing, for a newer store
// and for another program's database.
void migrate_store(Database& database);

}  // namespace histkeeper
