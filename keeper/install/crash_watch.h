// If a server restarts while one of histkeeper's changes is in flight, histkeeper takes itself to be the cause. It then
// changes nothing there until a person resumes, and never again loads or builds a histogram of those columns.
#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

// Runs `change`, which changes statistics of the table, and keeps a note of it in the store meanwhile. `activity` reads
// like "loading the histogram of", and is followed by the names of the columns, or without any by the table's.
// Throws a Denied error if the server is halted.
void in_flight(const JobContext& context, const TableState& table, const std::string& activity, const Strings& columns,
               const std::function<void()>& change);

// For a new connection. Notes in `state` if the server has restarted during a change, and returns whether it has.
bool notice_crash(Store& store, Role& role, ServerState& state);

// Lets histkeeper change the server again, except what it was changing at a crash. The caller holds the server's lock.
// Returns the columns that are now barred, or the table that is now pinned, as SCHEMA.TABLE[.COLUMN].
Strings resume_server(Store& store, ServerState& server);

}  // namespace histkeeper
