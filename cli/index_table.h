#pragma once

#include "base/json.h"
#include "store/index_state.h"

namespace histkeeper {

// A table's index statistics, as `audit`, `show` and `status` give them. Nothing is printed if there are none.
void print_indexes(const std::vector<IndexState>& indexes);
Json indexes_json(const std::vector<IndexState>& indexes);

}  // namespace histkeeper
