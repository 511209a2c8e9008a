#include "daemon/web/metrics.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "report/impact.h"

namespace histkeeper {
namespace {

using Labels = std::vector<std::pair<std::string, std::string>>;

constexpr std::array kAwaitedOutcomes{
    std::pair(Activity::Refresh, Result::Installed), std::pair(Activity::Refresh, Result::Verified),
    std::pair(Activity::Refresh, Result::Partial),   std::pair(Activity::Refresh, Result::Failed),
    std::pair(Activity::Refresh, Result::Deferred),  std::pair(Activity::Check, Result::Checked),
    std::pair(Activity::Check, Result::Drifted),     std::pair(Activity::Guard, Result::RolledBack)};

class Exposition {
 public:
  void family(const std::string& name, std::string_view help) {
    name_ = "histkeeper_" + name;
    text_ +=
        fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name_, help, name.ends_with("_total") ? "counter" : "gauge");
  }

  void sample(const Labels& labels, double value) {
    const std::string list = join(labels, ",", [](const auto& label) {
      return fmt::format(
          "{}=\"{}\"", label.first,
          replace_all(replace_all(replace_all(valid_utf8(label.second), "\\", "\\\\"), "\"", "\\\""), "\n", "\\n"));
    });
    text_ += fmt::format("{}{} {}\n", name_, list.empty() ? "" : "{" + list + "}", value);
  }

  std::string take() { return std::move(text_); }

 private:
  std::string name_;
  std::string text_;
};

void write_servers(Exposition& out, const std::vector<ServerReport>& fleet, Instant now) {
  const auto per_server = [&](const std::string& name, std::string_view help, auto value) {
    out.family(name, help);
    for (const ServerReport& server : fleet)
      out.sample({{"server", server.state.name}}, static_cast<double>(value(server)));
  };
  per_server("server_up", "Whether the last poll succeeded.",
             [](const ServerReport& s) { return s.state.role != ServerRole::Unknown && s.state.is_reachable(); });
  per_server("server_active", "Whether this daemon leads, and may write to the server.",
             [](const ServerReport& s) { return s.state.role == ServerRole::Primary; });
  per_server("counters_available", "Whether the modification counters can be read.",
             [](const ServerReport& s) { return !s.state.troubles.has(Trouble::CountersUnavailable); });
  per_server("statements_visible", "0 while the guard is blind.",
             [](const ServerReport& s) { return !s.state.troubles.has(Trouble::GuardBlind); });
  out.family("guarded_statement_time_ratio", "The share of recent statement time that the guard sees.");
  for (const ServerReport& server : fleet) {
    if (const auto percent = server.state.guarded_percent)
      out.sample({{"server", server.state.name}}, static_cast<double>(*percent) / 100);
  }
  per_server("publish_failing", "Whether writing the stats schema fails.",
             [](const ServerReport& s) { return s.state.troubles.has(Trouble::CannotPublish); });
  per_server("longest_stale_seconds", "For how long the longest-stale table has been stale.",
             [&](const ServerReport& s) {
               double longest = 0;
               for (const TableState& table : s.tables)
                 longest = std::max(longest, table.is_stale() ? to_seconds(now - table.plan.stale_since) : 0);
               return longest;
             });
  out.family("server_trouble", "1 for each trouble that a server has now.");
  for (const ServerReport& server : fleet) {
    for (const auto& [trouble, detail] : server.state.troubles.all())
      out.sample({{"server", server.state.name}, {"cause", name_of(trouble)}}, 1);
  }
  out.family("tables", "Watched tables, by condition.");
  for (const ServerReport& server : fleet) {
    std::map<std::string, double> counts;
    for (const std::string_view condition : names(TableCondition()).names) counts.emplace(condition, 0);
    for (const TableState& table : server.tables) ++counts[table_condition(table)];
    for (const auto& [condition, count] : counts)
      out.sample({{"server", server.state.name}, {"condition", condition}}, count);
  }
}

void write_holds(Exposition& out, const std::vector<ServerReport>& fleet, Store& store) {
  out.family("held_statistics", "Statistics that are under test or held back, by kind and cause.");
  for (const ServerReport& server : fleet) {
    std::map<std::pair<StatisticKind, CareCause::Kind>, double> counts;
    for (const auto& [table, id, custody] : store.guarded_statistics(server.state.name)) {
      if (custody.is_with_guard()) ++counts[{id.kind, custody.cause.kind}];
    }
    for (const auto& [key, count] : counts)
      out.sample({{"server", server.state.name}, {"kind", name_of(key.first)}, {"cause", name_of(key.second)}}, count);
  }
}

void write_impacts(Exposition& out, const std::vector<ServerReport>& fleet, Store& store) {
  std::map<std::string, ImpactTotal> totals;
  for (const ServerReport& server : fleet)
    totals[server.state.name] = total_impact(store.recent_changes(server.state.name));
  out.family("statement_impacts", "Statements that changed around an install, by effect.");
  for (const auto& [server, total] : totals) {
    for (const auto& [effect, count] : total.effects)
      out.sample({{"server", server}, {"effect", name_of(effect)}}, count);
  }
  const auto per_side = [&](const std::string& name, std::string_view help, double Usage::* field) {
    out.family(name, help);
    for (const auto& [server, total] : totals) {
      out.sample({{"server", server}, {"side", "before"}}, total.before.*field);
      out.sample({{"server", server}, {"side", "after"}}, total.after.*field);
    }
  };
  per_side("impact_work", "Rows or blocks that their measured calls took, and would have taken before.", &Usage::work);
  per_side("impact_seconds", "Time that their measured calls took, and would have taken before.", &Usage::seconds);
}

void write_tables(Exposition& out, const std::vector<ServerReport>& fleet, size_t most) {
  std::vector<const TableState*> tables = stalest_first(fleet);
  tables.resize(std::min(tables.size(), most));
  const auto per_table = [&](const std::string& name, std::string_view help, auto value) {
    out.family(name, help);
    for (const TableState* table : tables) {
      out.sample({{"server", table->server}, {"schema", table->name.schema}, {"table", table->name.table}},
                 static_cast<double>(value(*table)));
    }
  };
  per_table("table_staleness_ratio",
            "Changes relative to the threshold, for the stalest tables; from 1 on it is stale.",
            [](const TableState& t) { return t.plan.staleness; });
  per_table("table_changed_rows", "Rows changed since the last refresh, for the stalest tables.",
            [](const TableState& t) { return t.changes.since_refresh; });
  per_table("table_last_refresh_timestamp_seconds", "When the last refresh was, for the stalest tables; 0 for never.",
            [](const TableState& t) { return to_seconds(t.upkeep.last_refresh.time_since_epoch()); });
}

}  // namespace

void Metrics::count(const Event& event) {
  if (event.kind == Event::Kind::Started || event.kind == Event::Kind::Waiting || event.result == Result::Connected)
    return;
  const std::scoped_lock lock(mutex_);
  Total& total = totals_[{event.server, event.activity, event.result}];
  ++total.count;
  total.seconds += to_seconds(event.duration);
}

std::string Metrics::summary(size_t servers) const {
  const std::scoped_lock lock(mutex_);
  std::map<Activity, double> counts;
  double failures = 0;
  for (const auto& [key, total] : totals_)
    (std::get<Result>(key) == Result::Failed ? failures : counts[std::get<Activity>(key)]) += total.count;
  return fmt::format("watching {} server(s); {} checks, {} refreshes, {} failures", servers, counts[Activity::Check],
                     counts[Activity::Refresh], failures);
}

std::string Metrics::render(Store& store, const Config& config, Instant now) const {
  const std::vector<ServerReport> fleet = read_fleet(store, config);
  Exposition out;
  out.family("build_info", "The version of histkeeper.");
  out.sample({{"version", HISTKEEPER_VERSION}}, 1);
  write_servers(out, fleet, now);
  write_tables(out, fleet, static_cast<size_t>(config.metrics_tables));

  write_holds(out, fleet, store);
  write_impacts(out, fleet, store);
  std::map<std::string, double> firing;
  for (const std::string_view kind : names(AlertKind()).names) firing.emplace(kind, 0);
  for (const Alert& alert : store.firing_alerts()) ++firing[name_of(alert.kind)];
  out.family("alerts_firing", "Alerts that fire, by kind.");
  for (const auto& [kind, count] : firing) out.sample({{"kind", kind}}, count);
  out.family("outbox_messages", "Alert messages that wait for delivery.");
  out.sample({}, static_cast<double>(store.waiting_messages()));
  if (config.hub) {
    out.family("hub_up", "Whether the last update of the hub succeeded.");
    out.sample({}, store.server(std::string(kHubStateName)).is_reachable() ? 1 : 0);
  }

  std::unique_lock lock(mutex_);
  auto totals = totals_;
  lock.unlock();
  // Prometheus sees no increase in a series that starts with its first event.
  for (const ServerConfig& server : config.servers) {
    for (const auto& [activity, result] : kAwaitedOutcomes) totals.try_emplace({server.name, activity, result});
  }
  const auto per_action = [&](const std::string& name, std::string_view help, double Total::* field) {
    out.family(name, help);
    for (const auto& [key, total] : totals)
      out.sample({{"server", std::get<0>(key)},
                  {"action", name_of(std::get<Activity>(key))},
                  {"outcome", name_of(std::get<Result>(key))}},
                 total.*field);
  };
  per_action("actions_total", "Polls, checks and refreshes, by outcome.", &Total::count);
  per_action("action_seconds_total", "Time spent on them.", &Total::seconds);
  return out.take();
}

}  // namespace histkeeper
