#include "daemon/web/metrics.h"

#include <fmt/format.h>

#include <algorithm>

#include "daemon/publish/hub.h"

namespace histkeeper {
namespace {

using Labels = std::vector<std::pair<std::string, std::string>>;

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
             [](const ServerReport& s) { return !s.state.role.empty() && s.state.error.empty(); });
  per_server("server_active", "Whether this daemon leads, and may write to the server.",
             [](const ServerReport& s) { return s.state.role == "primary"; });
  per_server("counters_available", "Whether the modification counters can be read.",
             [](const ServerReport& s) { return s.state.counters_problem.empty(); });
  per_server("publish_failing", "Whether writing the stats schema fails.",
             [](const ServerReport& s) { return !s.state.publish_error.empty(); });
  per_server("longest_stale_seconds", "For how long the longest-stale table has been stale.",
             [&](const ServerReport& s) {
               double longest = 0;
               for (const TableState& table : s.tables)
                 longest = std::max(longest, table.is_stale() ? to_seconds(now - table.stale_since) : 0);
               return longest;
             });
  out.family("tables", "Watched tables, by condition.");
  for (const ServerReport& server : fleet) {
    std::map<std::string, double> counts = {{"fresh", 0}, {"stale", 0}, {"failing", 0}, {"pinned", 0}, {"new", 0}};
    for (const TableState& table : server.tables) ++counts[table_condition(table)];
    for (const auto& [condition, count] : counts)
      out.sample({{"server", server.state.name}, {"condition", condition}}, count);
  }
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
            [](const TableState& t) { return t.staleness; });
  per_table("table_changed_rows", "Rows changed since the last refresh, for the stalest tables.",
            [](const TableState& t) { return t.changed; });
  per_table("table_last_refresh_timestamp_seconds", "When the last refresh was, for the stalest tables; 0 for never.",
            [](const TableState& t) { return to_seconds(t.last_refresh.time_since_epoch()); });
}

}  // namespace

void Metrics::count(const Event& event) {
  if (event.kind == Event::Kind::Started || event.kind == Event::Kind::Waiting || event.outcome == "connected") return;
  const std::scoped_lock lock(mutex_);
  Total& total = totals_[{event.server, event.action, event.outcome}];
  ++total.count;
  total.seconds += to_seconds(event.duration);
}

std::string Metrics::summary(size_t servers) const {
  const std::scoped_lock lock(mutex_);
  std::map<std::string, double> counts;
  for (const auto& [key, total] : totals_)
    counts[std::get<2>(key) == "failed" ? "failed" : std::get<1>(key)] += total.count;
  return fmt::format("watching {} server(s); {} checks, {} refreshes, {} failures", servers, counts["check"],
                     counts["refresh"], counts["failed"]);
}

std::string Metrics::render(Store& store, const Config& config, Instant now) const {
  const std::vector<ServerReport> fleet = read_fleet(store, config);
  Exposition out;
  out.family("build_info", "The version of histkeeper.");
  out.sample({{"version", HISTKEEPER_VERSION}}, 1);
  write_servers(out, fleet, now);
  write_tables(out, fleet, static_cast<size_t>(config.metrics_tables));

  std::map<std::string, double> firing = {
      {"stale", 0}, {"refresh_failing", 0}, {"server_unreachable", 0}, {"counters_unavailable", 0}};
  for (const Alert& alert : store.firing_alerts()) ++firing[alert.kind];
  out.family("alerts_firing", "Alerts that fire, by kind.");
  for (const auto& [kind, count] : firing) out.sample({{"kind", kind}}, count);
  out.family("outbox_messages", "Alert messages that wait for delivery.");
  out.sample({}, static_cast<double>(store.waiting_messages()));
  if (config.hub) {
    out.family("hub_up", "Whether the last update of the hub succeeded.");
    out.sample({}, store.server(std::string(kHubStateName)).error.empty() ? 1 : 0);
  }

  const std::scoped_lock lock(mutex_);
  const auto per_action = [&](const std::string& name, std::string_view help, double Total::* field) {
    out.family(name, help);
    for (const auto& [key, total] : totals_)
      out.sample({{"server", std::get<0>(key)}, {"action", std::get<1>(key)}, {"outcome", std::get<2>(key)}},
                 total.*field);
  };
  per_action("actions_total", "Polls, checks and refreshes, by outcome.", &Total::count);
  per_action("action_seconds_total", "Time spent on them.", &Total::seconds);
  return out.take();
}

}  // namespace histkeeper
