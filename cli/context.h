// Turns a command's arguments into its configuration, store and table.
#pragma once

#include "base/stop.h"
#include "cli/commands.h"
#include "collectors/server.h"
#include "config/config.h"
#include "report/figure_changes.h"
#include "report/status.h"
#include "report/target.h"
#include "store/store.h"

namespace histkeeper {

// From the URLs, the named file or the default one; --state and --server apply. It may have no servers.
Config configure(const Arguments& arguments);
// The configuration of a command that connects to servers.
Config configure_servers(const Arguments& arguments);
// The configuration of a command that connects to a single server.
Config configure_one_server(const Arguments& arguments);

// For a command that does not take them back. It changes neither a server nor the store, and never fails.
void report_killed_trials(const Arguments& arguments);

// Requested by SIGINT and SIGTERM, from the first call on. The process ends so many seconds after either, even if a
// server does not answer.
const Stop& stop_on_signal(unsigned grace_seconds = 4);

// The tables that the optional TARGET names, as patterns; none for all.
Strings target_patterns(const Arguments& arguments);

// The configured servers, or without any those of the store; --server applies.
std::vector<ServerReport> read_chosen_servers(const Arguments& arguments, const Config& config, Store& store);

inline bool is_glob(const std::string& target) {
  return target.empty() || target.find_first_of("*?[") != std::string::npos;
}
// The server's tables that the optional TARGET names; without one, those that the configuration covers. Throws if there
// are none.
std::vector<TableName> chosen_tables(const Arguments& arguments, const ServerConfig& settings, Server& server);

struct TargetName {
  TableName table;
  std::string column;  // empty for the whole table
};
// Reads SCHEMA.TABLE[.COLUMN] against the tables that exist. Parts may be in double quotes or backticks, and need to
// be only where dots make it ambiguous. Throws UsageError with a suggestion.
TargetName resolve_name(const std::string& text, const std::vector<TableName>& tables);

// The table or column that the arguments name. Throws UsageError.
Target find_target(const Arguments& arguments, const Config& config, Store& store);

Json optional_json(const std::optional<std::string>& text);
Json time_json(Instant instant);
// The percentage as a share from 0 to 1, or null.
Json share_json(std::optional<int64_t> percent);
Json figure_json(const FigureChangeReport& change);
Json version_json(const Version& version, const ColumnState& column);

}  // namespace histkeeper
