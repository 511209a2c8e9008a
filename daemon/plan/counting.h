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

// To be called before a sample is taken. Changes that an open transaction may still hide from it count again once
// that has ended.
void note_open_transaction(TableState& table, int64_t uncommitted_rows);
void note_ended_transaction(TableState& table, int64_t uncommitted_rows);

// Adds what changed between the readings kept in `server` and the tables, and those of `poll`, and keeps the new ones.
void accumulate(ServerState& server, const Poll& poll, const std::vector<Observation>& observations);

}  // namespace histkeeper
