#include "cli/server_check.h"

#include <fmt/format.h>

#include <algorithm>

#include "cli/context.h"
#include "collectors/engines/registry.h"
#include "keeper/session/connect.h"
#include "keeper/session/topology.h"
#include "keeper/sight/sight_keeper.h"
#include "report/status.h"

namespace histkeeper {
namespace {

Duties find_duties(Server& server, const ServerConfig& settings, const Config& config, const Strings& patterns,
                   std::vector<Right>& findings) {
  const Poll poll = server.counters->poll();
  const Obstacle read_only = server.role->read_only_reason();
  findings.push_back({fmt::format("connect: {} {}{}", poll.engine, poll.version,
                                  read_only ? "; " + *read_only + ", so it is only watched" : ""),
                      true});
  findings.push_back(
      {"read counters" + (poll.counters_problem ? ": " + *poll.counters_problem : ""), !poll.counters_problem});
  Duties duties{.publish = settings.publish,
                .hub = config.hub && settings.shares_schema_with(*config.hub),
                .read_only = read_only.has_value()};
  const auto admits_later = [&](const auto& part_of) {
    const auto is_open = [&](const Strings& list) {
      return list.empty() ||
             std::ranges::any_of(list, [&](const std::string& pattern) { return is_glob(part_of(pattern)); });
    };
    return is_open(settings.tables) && is_open(patterns);
  };
  duties.later_tables = admits_later(std::identity());
  duties.later_schemas = admits_later([](const std::string& pattern) { return pattern.substr(0, pattern.find('.')); });
  std::vector<TableName>& watched = duties.watched;
  const auto apply_policy = [&](const TableName& table) {
    const Policy policy = config.policy_for(settings.name, table);
    if (policy.refresh) duties.refreshed.push_back(table);
    if (policy.refresh && policy.indexes == IndexMode::Correct) duties.corrected.push_back(table);
    duties.unreplicated = duties.unreplicated || (policy.refresh && !policy.replicate);
    duties.replicated = duties.replicated || (policy.refresh && policy.replicate);
  };
  for (const Reading& reading : poll.tables) {
    if (!settings.covers(reading.name, reading.tool_table) ||
        (!patterns.empty() && !matches_table(patterns, reading.name)))
      continue;
    watched.push_back(reading.name);
    apply_policy(reading.name);
  }
  findings.push_back({watched.empty() ? "find tables: none is visible, or none matches"
                                      : fmt::format("find tables: {}", watched.size()),
                      !watched.empty()});
  // Without the right to read, MySQL shows no tables, so the other rights are tested on the schema.
  for (const std::string& schema : watched.empty() ? settings.schemas : Strings{}) apply_policy({schema, "any table"});
  return duties;
}

bool needs_statements(const ServerConfig& settings, const Config& config, const Duties& duties) {
  const auto needs = [&](const TableName& table) { return config.policy_for(settings.name, table).needs_statements(); };
  return !duties.read_only &&
         (std::ranges::any_of(duties.watched, needs) || std::ranges::any_of(duties.refreshed, needs) ||
          (duties.watched.empty() && config.policy_for(settings.name, {}).columns == Policy::Columns::Used));
}

void attempt_check(ServerCheck& check, const std::function<void()>& step) {
  try {
    step();
  } catch (const Error& error) {
    check.findings.push_back({error.what(), false});
    check.server.reset();
  }
}

ServerCheck look_at(const ServerConfig& settings, const Config& config, const Arguments& arguments, bool hub) {
  ServerCheck check{.name = settings.name, .settings = &settings, .duties = {.publish = true, .hub = true}};
  attempt_check(check, [&] {
    check.server = connect_server(server_options(settings, config), stop_on_signal());
    if (hub) return;
    check.duties = find_duties(*check.server, settings, config, arguments.tables, check.findings);
    check.lineage = check.server->role->lineage(check.duties.read_only);
  });
  return check;
}

void add_sight(ServerCheck& check, const Config& config) {
  Workload& workload = *check.server->workload;
  WatchedTables tables;
  for (const TableName& table : check.duties.watched) tables.insert(table, config.policy_for(check.name, table));
  const Survey survey(workload);
  ServerState seen;
  on_sight_known(seen, survey.blindness, sight_in(survey, workload, tables));
  check.guarded_percent = seen.guarded_percent;
  const std::string remedy = survey.blindness ? survey.blindness->risk.remedy : "";
  const Obstacle blindness = seen.troubles.detail(Trouble::GuardBlind);
  if (blindness) check.risks.push_back({kBlindGuard + *blindness, remedy});
  if (seen.troubles.has(Trouble::PartialSight)) {
    check.risks.push_back({sight_text(seen), remedy});
  } else if (!blindness) {
    check.findings.push_back(
        {"see statements: " + (seen.guarded_percent ? sight_text(seen) : "none has used the tables yet"), true});
  }
}

void add_readiness(ServerCheck& check, const Config& config) {
  const Readiness readiness = check.server->setup->readiness(check.duties);
  check.findings.insert(check.findings.end(), readiness.rights.begin(), readiness.rights.end());
  check.risks = readiness.risks;
  check.sql_before = readiness.sql_before;
  check.sql_after = readiness.sql_after;
  if (needs_statements(*check.settings, config, check.duties)) add_sight(check, config);
  if (check.duties.watched.empty()) return;
  if (const auto risk = check.server->workload->parameter_risk()) check.risks.push_back(*risk);
  if (const auto risk = check.server->workload->collation_risk(check.duties.watched)) check.risks.push_back(*risk);
}

Right receiving_right(ServerCheck& replica, ServerCheck& primary, const Config& config) {
  // Enough to show a filter or a stopped applier.
  constexpr size_t kComparedTables = 100;
  const std::string purpose = "receive the histograms of " + primary.name;
  size_t compared = 0;
  for (const TableName& name : primary.duties.refreshed) {
    if (!config.policy_for(primary.name, name).replicate || std::ranges::count(replica.duties.watched, name) == 0)
      continue;
    if (replica.lineage.drops_histograms) return {purpose + ": " + *replica.lineage.drops_histograms, false};
    if (++compared > kComparedTables) break;
    const TableInfo table = primary.server->catalog->describe(name);
    const auto copies = replica.server->statistics->fingerprints(table);
    for (const auto& [column, fingerprint] : primary.server->statistics->fingerprints(table)) {
      if (!copies.contains(column))
        return {
            fmt::format("{}: it lacks that of {}.{}; see whether replication has stopped, or a filter leaves it out",
                        purpose, name.text(), column),
            false};
    }
  }
  return {purpose, true};
}

void compare_with_primary(ServerCheck& replica, std::vector<ServerCheck>& checks, const Config& config) {
  std::vector<PossiblePrimary> possible;
  for (const ServerCheck& other : checks) {
    if (!other.duties.read_only) possible.push_back({other.settings, other.lineage});
  }
  const PrimaryMatch match = match_primary(*replica.settings, replica.lineage, possible);
  if (match.doubt) replica.findings.push_back({"find its primary: " + *match.doubt, false});
  const auto primary = std::ranges::find(checks, match.primary, &ServerCheck::settings);
  if (primary == checks.end() || !primary->server) return;
  ++primary->duties.listed_replicas;
  attempt_check(replica, [&] { replica.findings.push_back(receiving_right(replica, *primary, config)); });
}

}  // namespace

bool ServerCheck::passed() const {
  return std::all_of(findings.begin(), findings.end(), [](const Right& finding) { return finding.granted; });
}

std::string ServerCheck::missing_sql() const {
  Strings statements;
  const auto add = [&](const std::string& remedy) {
    if (!remedy.empty() && !contains(statements, remedy)) statements.push_back(remedy);
  };
  for (const Right& finding : findings) add(finding.granted ? "" : finding.remedy);
  for (const Risk& risk : risks) add(risk.may_be_refused ? "" : risk.remedy);
  for (const Risk& risk : risks) {
    if (!risk.may_be_refused) continue;
    add("-- The rest is optional, and a managed server may refuse it.");
    for (const std::string& grant : split(risk.remedy, '\n')) add(grant);
  }
  if (statements.empty() || sql_before.empty()) return join(statements, "\n");
  return join({sql_before, join(statements, "\n"), sql_after}, "\n");
}

std::vector<ServerCheck> check_all(const Config& config, const Arguments& arguments) {
  std::vector<ServerCheck> checks;
  checks.reserve(config.servers.size() + 1);
  for (const ServerConfig& server : config.servers) checks.push_back(look_at(server, config, arguments, false));
  if (config.hub) checks.push_back(look_at(*config.hub, config, arguments, true));
  for (ServerCheck& check : checks) {
    if (check.server && check.duties.read_only) compare_with_primary(check, checks, config);
  }
  for (ServerCheck& check : checks) {
    if (check.server) attempt_check(check, [&] { add_readiness(check, config); });
    check.server.reset();
  }
  return checks;
}

}  // namespace histkeeper
