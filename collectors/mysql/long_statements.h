// Tells from the digests when a long statement has last ended on the server, as a sign that another may soon start.
// The digests do not show a statement's tables for certain, so all tables count. histkeeper's own statements do not.
#pragma once

#include "collectors/mysql_common/connection.h"

namespace histkeeper {

// Nobody is to wait for longer than this because of histkeeper.
inline constexpr Duration kHarmlessStatement = std::chrono::milliseconds(100);

// Returns nothing if there was none, or if this account cannot tell.
std::optional<Duration> since_long_statement(MySqlConnection& connection);

// Whether a long query has ended in the last ten minutes, or this account cannot tell. Writes are left out, because a
// single bulk load is the usual reason for a refresh.
bool may_run_reports(MySqlConnection& connection);

}  // namespace histkeeper
