#pragma once

#include "keeper/refresh/incremental.h"
#include "store/table_state.h"

namespace histkeeper {

struct RefreshRequest {
  Cause cause;
  bool force = false;  // sample anew, and install even what has not changed
  uint64_t seed = 0;
  bool keeps_sample = true;  // for later refreshes; a trial's sample is of other columns
  // Called first for each other table that the server's own ANALYZE of this one reaches.
  std::function<void(const TableName&)> before_analyzing_along = [](const TableName&) {};
  // Hands over what a check has just read, if anything.
  std::function<std::optional<KeptSample>()> take_extended = [] { return std::nullopt; };
};

}  // namespace histkeeper
