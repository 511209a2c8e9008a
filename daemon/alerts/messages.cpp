#include "daemon/alerts/messages.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

namespace histkeeper {
namespace {

constexpr size_t kAlertsNamedInChat = 20;

std::map<std::string, std::string> labels_of(const Alert& alert) {
  constexpr EnumNames<AlertKind, 7> kAlertNames{
      {"HistkeeperStale", "HistkeeperRefreshFailing", "HistkeeperServerUnreachable", "HistkeeperCountersUnavailable",
       "HistkeeperPlanRegression", "HistkeeperReplicaStale", "HistkeeperServerCrashed"}};
  std::map<std::string, std::string> labels = {{"alertname", kAlertNames(alert.kind)},
                                               {"server", alert.server},
                                               {"severity", alert.is_about_outage() ? "critical" : "warning"}};
  if (!alert.table.table.empty()) labels.insert({{"schema", alert.table.schema}, {"table", alert.table.table}});
  return labels;
}

Json labels_json(const std::map<std::string, std::string>& labels) {
  Json json = Json::object();
  for (const auto& [name, value] : labels) json.set(name, value);
  return json;
}

std::string alert_line(const Alert& alert) {
  return fmt::format("{}{}: {}: {}", alert.server, alert.table.table.empty() ? "" : " " + alert.table.text(),
                     replace_all(name_of(alert.kind), "_", " "), alert.message);
}

const char* status_of(const Alert& alert) { return alert.resolved_at == kNever ? "firing" : "resolved"; }

Json alert_json(const Alert& alert) {
  Json json = Json::object({{"labels", labels_json(labels_of(alert))},
                            {"annotations", Json::object({{"summary", alert_line(alert)}})},
                            {"startsAt", format_rfc3339(alert.fired_at)}});
  if (alert.resolved_at != kNever) json.set("endsAt", format_rfc3339(alert.resolved_at));
  return json;
}

}  // namespace

std::string alert_summary(const std::vector<Alert>& alerts, size_t named, std::string_view separator) {
  Strings lines;
  for (size_t i = 0; i < std::min(named, alerts.size()); ++i) lines.push_back(alert_line(alerts[i]));
  if (alerts.size() > named) lines.push_back(fmt::format("and {} more", alerts.size() - named));
  return fmt::format("{} alert{} {}:{}{}", alerts.size(), alerts.size() == 1 ? "" : "s", status_of(alerts.front()),
                     separator.substr(separator.size() - 1), join(lines, separator));
}

std::string webhook_body(const std::vector<Alert>& alerts, WebhookFormat format) {
  if (format == WebhookFormat::Slack) {
    const std::string text = "histkeeper: " + alert_summary(alerts, kAlertsNamedInChat, "\n");
    return Json::object({{"text", replace_all(replace_all(replace_all(text, "&", "&amp;"), "<", "&lt;"), ">", "&gt;")},
                         {"mrkdwn", false}})
        .dump();
  }
  auto common = labels_of(alerts.front());
  Json items = Json::array();
  for (const Alert& alert : alerts) {
    auto labels = labels_of(alert);
    Json item = alert_json(alert)
                    .set("status", status_of(alert))
                    .set("generatorURL", "")
                    .set("fingerprint", digest(labels_json(labels).dump()));
    if (alert.resolved_at == kNever) item.set("endsAt", "0001-01-01T00:00:00Z");
    items.push(std::move(item));
    std::erase_if(common, [&](const auto& label) { return labels[label.first] != label.second; });
  }
  return Json::object({{"version", "4"},
                       {"groupKey", "{}:{}"},
                       {"truncatedAlerts", 0},
                       {"status", status_of(alerts.front())},
                       {"receiver", "histkeeper"},
                       {"groupLabels", Json::object()},
                       {"commonLabels", labels_json(common)},
                       {"commonAnnotations", Json::object({{"summary", alert_summary(alerts, 1, "; ")}})},
                       {"externalURL", ""}})
      .set("alerts", std::move(items))
      .dump();
}

std::string alertmanager_body(const std::vector<Alert>& alerts) { return Json::array_of(alerts, alert_json).dump(); }

}  // namespace histkeeper
