// On a table that histkeeper only watches, no refresh mends a plan whose statistics the data has moved away from. So
// the guard names those statistics.
#pragma once

#include "daemon/guard/known_statement.h"

namespace histkeeper {

// The statement's tables that are only watched.
std::vector<TableName> unrefreshed_tables(ServerSession& session, const KnownStatement& known);

// The histograms of those tables that the statement uses, and that no longer fit the data. It checks a sample where a
// table has changed and the policy allows that.
Installs stale_histograms(ServerSession& session, const KnownStatement& known);

// A sentence on how to refresh them.
std::string advice_on_staleness(const Installs& stale);

}  // namespace histkeeper
