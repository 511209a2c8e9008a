#include "report/status.h"

#include <fmt/format.h>

#include <algorithm>

#include "keeper/plan/succession.h"
#include "stats/histogram_json.h"

namespace histkeeper {

std::vector<ServerReport> read_fleet(Store& store, const Config& config) {
  std::vector<ServerReport> fleet;
  for (const ServerConfig& server : config.servers)
    fleet.push_back({store.server(server.name), store.tables(server.name)});
  if (!config.servers.empty()) return fleet;
  for (const ServerState& server : store.servers()) {
    if (server.name != kHubStateName) fleet.push_back({server, store.tables(server.name)});
  }
  return fleet;
}

std::vector<const TableState*> stalest_first(const std::vector<ServerReport>& fleet) {
  std::vector<const TableState*> tables;
  for (const ServerReport& server : fleet) {
    for (const TableState& table : server.tables) tables.push_back(&table);
  }
  std::stable_sort(tables.begin(), tables.end(), [](const TableState* a, const TableState* b) {
    return std::pair(a->failure.count > 0, a->plan.staleness) > std::pair(b->failure.count > 0, b->plan.staleness);
  });
  return tables;
}

std::string server_condition(const ServerState& server) {
  if (!server.is_reachable()) return "unreachable";
  return server.role == ServerRole::Unknown ? "new" : name_of(server.role);
}

std::string sight_text(const ServerState& server) {
  const Obstacle gap = server.troubles.detail(Trouble::PartialSight);
  if (!server.guarded_percent) return gap.value_or("");
  return fmt::format("{}% of the statement time is guarded{}", *server.guarded_percent, gap ? "; " + *gap : "");
}

Strings server_notes(const ServerState& server) {
  Strings notes;
  if (const Obstacle halt = halt_of(server)) notes.push_back(*halt);
  static const std::map<Trouble, std::string> kLeads = {
      {Trouble::CountersUnavailable, "counters unavailable: "},
      {Trouble::GuardBlind, kBlindGuard},
      {Trouble::HiddenStatistics, "cannot see all changes of statistics by others: "},
      {Trouble::CannotPublish, "cannot publish: "},
      {Trouble::Busy, "work waits: "},
      {Trouble::DutyCycleSpent, "work waits: "}};
  for (const auto& [trouble, detail] : server.troubles.all()) {
    if (trouble == Trouble::PartialSight) {
      notes.push_back(sight_text(server));
    } else if (trouble != Trouble::Crashed) {
      notes.push_back(kLeads.contains(trouble) ? kLeads.at(trouble) + detail : detail);
    }
  }
  return notes;
}

TableCondition condition_of(const TableState& table) {
  if (table.failure.count > 0) return TableCondition::Failing;
  if (table.pending.trial_undo) return TableCondition::Stale;
  if (table.pinned) return TableCondition::Pinned;
  if (table.is_stale() || table.pending.flush) return TableCondition::Stale;
  if (table.pending.refresh.kind == CauseKind::NeverBuilt) return TableCondition::Watched;
  return table.was_inspected() ? TableCondition::Fresh : TableCondition::New;
}

std::string changed_text(const TableState& table, const std::string& unknown) {
  if (!table.last_poll.counted) return unknown;
  return (table.changes.guessed > 0 ? "~" : "") + format_count(static_cast<double>(table.changes.since_refresh));
}

std::string next_step(const TableState& table, Instant now) {
  if (table.plan.action == Action::None) return "nothing";
  return name_of(table.plan.action) +
         (table.plan.not_before > now ? " in " + format_duration(table.plan.not_before - now) : " now");
}

std::string time_ago(Instant then, Instant now) {
  if (then == kNever) return "never";
  return now - then < std::chrono::seconds(1)
             ? "just now"
             : format_duration(std::chrono::floor<std::chrono::seconds>(now - then)) + " ago";
}

Histogram stored_histogram(Store& store, int64_t table_id, const std::string& column, int64_t version) {
  const auto body = store.version_body(table_id, column, version);
  if (!body)
    throw UsageError(version == 0 ? fmt::format("{} has no histogram", column)
                                  : fmt::format("{} has no version {}; `history` lists them", column, version));
  return histogram_from_json(Json::parse(body->histogram));
}

}  // namespace histkeeper
