// What the store knows, gathered for the commands, the pages and the metrics.
#pragma once

#include "config/config.h"
#include "stats/histogram.h"
#include "store/store.h"

namespace histkeeper {

struct ServerReport {
  ServerState state;
  std::vector<TableState> tables;
};

// The configured servers in their order, or every server in the store if none is configured.
std::vector<ServerReport> read_fleet(Store& store, const Config& config);
// Failing tables first, then by staleness.
std::vector<const TableState*> stalest_first(const std::vector<ServerReport>& fleet);

// The server's role, or that it is unreachable or new.
std::string server_condition(const ServerState& server);
// Leads the reason why statements go unseen.
constexpr const char* kBlindGuard = "the guard is blind, and `columns: used` means all, as ";
// "93% of the statement time is guarded", and what the rest goes to. Empty while nothing is known.
std::string sight_text(const ServerState& server);
// What is wrong with it, or holds it up.
Strings server_notes(const ServerState& server);
enum class TableCondition : uint8_t {
  Fresh,
  Stale,
  Failing,
  Pinned,
  New,
  Watched,  // it lacks histograms that it never had, and may not be refreshed
};
constexpr auto names(TableCondition /*any*/) {
  return EnumNames<TableCondition, 6>{{"fresh", "stale", "failing", "pinned", "new", "watched"}};
}
TableCondition condition_of(const TableState& table);
// The name of that.
inline std::string table_condition(const TableState& table) { return name_of(condition_of(table)); }
// The rows changed since the last refresh, after a tilde if that is a guess; `unknown` if they are not counted.
std::string changed_text(const TableState& table, const std::string& unknown);
// "refresh in 5m", "check now" or "nothing".
std::string next_step(const TableState& table, Instant now);
// "5m ago" or "never".
std::string time_ago(Instant then, Instant now);

// Throws UsageError if the store does not have it.
Histogram stored_histogram(Store& store, int64_t table_id, const std::string& column, int64_t version);

}  // namespace histkeeper
