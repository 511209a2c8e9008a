// What has changed between two values of a statistic in the store.
#pragma once

#include "stats/compare/shift.h"
#include "store/store.h"

namespace histkeeper {

// Version 0 stands for no histogram. The text is empty if either version is gone, or was made for another type.
Shift shift_between(Store& store, int64_t table_id, const Column& column, int64_t from_version, int64_t to_version);
// For two periods of an index or of a row count. It is about the prefix that has changed most.
Shift shift_between(const Period& before, const Period& after);

}  // namespace histkeeper
