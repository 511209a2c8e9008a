// Turns successive counter readings into changed rows. Pure.
#pragma once

#include <vector>

#include "collectors/server.h"
#include "store/records.h"

namespace histkeeper {

struct Observation {
  TableState* table;
  const Reading* reading;
};

// Starts a table's state from its first reading.
void take_baseline(TableState& table, const Reading& reading);

// Adds what changed between the readings kept in `server` and the tables, and those of `poll`, and keeps the new ones.
void accumulate(ServerState& server, const Poll& poll, const std::vector<Observation>& observations);

}  // namespace histkeeper
