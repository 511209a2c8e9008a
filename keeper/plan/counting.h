// Turns successive counter readings into changed rows. Pure.
#pragma once

#include <vector>

#include "collectors/counters.h"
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
void on_open_transaction(TableState& table, int64_t uncommitted_rows);
// After a sample. A counter that has restarted no longer shows an open load, but the server's row count does.
void on_rows_missed(TableState& table, double server_rows, int64_t uncommitted_rows);
// The server does not say which tables an open transaction has written. These two take Counters::last_commit from
// before and after its end, and the hidden changes count only if that has moved.
void on_last_commit_known(TableState& table, const std::string& last_commit);
void on_ended_transaction(TableState& table, const std::string& last_commit);

// Adds what changed between the readings kept in `server` and the tables, and those of `poll`, and keeps the new ones.
void accumulate(ServerState& server, const Poll& poll, const std::vector<Observation>& observations);

}  // namespace histkeeper
