// Questions to a store that a command has not opened. They change and migrate nothing, and find nothing in a store that
// is missing, unreadable or of another format.
#pragma once

#include "stats/table.h"

namespace histkeeper {

// The names under which the store knows the server at that address.
Strings peek_server_names(const std::string& path, const std::string& address);

// The servers and tables that have the histograms of a trial which is no longer running.
std::vector<std::pair<std::string, TableName>> peek_killed_trials(const std::string& path);

}  // namespace histkeeper
