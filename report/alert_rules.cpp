#include "report/alert_rules.h"

#include <fmt/format.h>

#include "keeper/plan/succession.h"
#include "report/daemon_health.h"
#include "report/impact.h"

namespace histkeeper {
namespace {

// Most experiments are over within this time, and many clear the statistics.
constexpr Duration kQuietTesting = std::chrono::minutes(1);

// Until a test has shown the cause, a slowdown that chance might explain is told only if the users would feel it.
bool is_slight_suspicion(const Impact& impact) {
  constexpr double kLeastFeltSeconds = 0.1;
  const bool is_unproven =
      impact.effect == Effect::Testing || impact.effect == Effect::Postponed || impact.effect == Effect::Inconclusive;
  return is_unproven && compare_usage(impact.measure, impact.before, impact.after).may_pass_by_itself() &&
         impact.after.seconds_per_call() - impact.before.seconds_per_call() < kLeastFeltSeconds;
}

bool needs_attention(const Impact& impact, Instant now) {
  if (is_slight_suspicion(impact)) return false;
  if (impact.effect == Effect::Testing) return now >= impact.measured_at + kQuietTesting;
  if (impact.effect == Effect::Postponed && now < impact.installed_at + kQuietTesting) return false;
  return impact.is_slow || is_mended(impact.effect);
}

// Only a statement's newest regression tells how things stand. It does not wait while an earlier one alerts.
std::vector<Impact> alerting_regressions(const std::vector<Impact>& newest_first, Instant now) {
  std::set<StatementKey> alerting;
  for (const Impact& impact : newest_first) {
    if (needs_attention(impact, now)) alerting.insert(impact.statement);
  }
  std::vector<Impact> impacts;
  for (const Impact& impact : newest_first) {
    if (alerting.erase(impact.statement) > 0 && (impact.is_slow || is_mended(impact.effect))) impacts.push_back(impact);
  }
  return impacts;
}

}  // namespace

std::vector<Alert> alert_conditions(const Config& config, const std::vector<ServerState>& servers,
                                    const std::vector<TableState>& troubled, Instant now) {
  const AlertConfig& limits = config.alerts;
  std::vector<Alert> alerts;
  const auto add = [&](AlertKind kind, const std::string& server, const TableName& table, const std::string& message,
                       const std::string& news = "") {
    alerts.push_back(
        {.kind = kind, .server = server, .table = table, .message = message, .news = news, .fired_at = now});
  };
  for (const ServerState& server : servers) {
    const bool hub = server.name == kHubStateName;
    if (hub ? !config.hub : config.find_server(server.name) == nullptr) continue;
    if (server.failing_since != kNever && server.failing_since + limits.unreachable_for <= now) {
      add(AlertKind::ServerUnreachable, hub ? "(hub)" : server.name, {},
          server.troubles.detail(Trouble::Unreachable).value_or(""));
    }
    if (const Obstacle halt = halt_of(server))
      add(server.troubles.has(Trouble::Crashed) ? AlertKind::ServerCrashed : AlertKind::ReplicaStale, server.name, {},
          *halt, server.succession.replaced_by);
    for (const auto& [trouble, detail] : server.troubles.all()) {
      if (trouble == Trouble::LacksHistograms || trouble == Trouble::UnknownPrimary)
        add(AlertKind::ReplicaStale, server.name, {}, detail);
      if (trouble == Trouble::CountersUnavailable) add(AlertKind::CountersUnavailable, server.name, {}, detail);
    }
  }
  for (const TableState& table : troubled) {
    if (config.find_server(table.server) == nullptr) continue;
    if (table.is_stale() && table.gap.empty() && table.plan.stale_since + limits.stale_for <= now) {
      add(AlertKind::Stale, table.server, table.name,
          fmt::format("stale since {}; {}{}", format_rfc3339(table.plan.stale_since),
                      table.plan.reason.without_values(),
                      table.failure.deferrals > 0 ? ": " + table.failure.error.without_values() : ""),
          table.pending.trial_undo ? "trial" : "");
    }
    if (table.failure.count >= limits.failures) {
      add(AlertKind::RefreshFailing, table.server, table.name,
          fmt::format("{} failures in a row; {}", table.failure.count, table.failure.error.without_values()));
    }
  }
  return alerts;
}

std::vector<Alert> regression_alerts(Store& store, const std::string& server, Instant now) {
  std::vector<Impact> impacts = alerting_regressions(store.open_regressions(server, now - kRegressionLasts), now);
  std::ranges::stable_sort(impacts, std::greater(), [](const Impact& impact) {
    return std::pair(impact.effect == Effect::Blocked, impact.is_slow);
  });
  std::vector<Alert> alerts;
  alerts.reserve(impacts.size());
  for (const Impact& impact : impacts) {
    const char* relapse = is_mended(impact.effect) && impact.is_slow ? " slow again" : "";
    alerts.push_back({.kind = AlertKind::PlanRegression,
                      .server = impact.server,
                      .table = impact.table(),
                      .message = describe(impact),
                      .news = fmt::format("{} {} {}{}", impact.statement.digest, name_of(impact.effect),
                                          digest(impact.remedy + impact.note), relapse),
                      .fired_at = now});
  }
  return alerts;
}

void add_unalerted(std::vector<Alert>& alerts, const std::vector<ServerReport>& fleet, Store& store) {
  for (const auto& [server, tables] : fleet) {
    const auto add = [&, &name = server.name](const TableName& table, const char* message) {
      const auto is_same = [&](const Alert& alert) {
        return alert.kind == AlertKind::Stale && alert.server == name && alert.table == table;
      };
      if (std::ranges::none_of(alerts, is_same))
        alerts.push_back({.kind = AlertKind::Stale, .server = name, .table = table, .message = message});
    };
    if (store.is_signalled(DaemonSignal::KeptOut, server.name)) add({}, kKeptOut);
    for (const TableState& table : store.tables_on_trial(server.name)) {
      if (!store.is_command_running(table.held_by))
        add(table.name, "a killed trial's histograms may still be in place");
    }
    for (const TableState& table : tables) {
      // While someone is at work on the server, a flush that has not failed yet is just the next step.
      if (table.pending.flush && table.plan.action == Action::Flush &&
          (!table.failure.error.empty() || !store.is_server_locked(server.name)))
        add(table.name, "new statistics are loaded, but the optimizer has yet to reread them");
    }
  }
}

}  // namespace histkeeper
