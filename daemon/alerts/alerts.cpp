#include "daemon/alerts/alerts.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "daemon/alerts/delivery.h"
#include "daemon/alerts/messages.h"
#include "report/alert_rules.h"

namespace histkeeper {
namespace {

constexpr Duration kLongestGathering = std::chrono::minutes(1);
constexpr size_t kAlertsNamedInLog = 5;

auto alert_key(const Alert& alert) { return std::tuple(alert.kind, alert.server, alert.table); }

void tell(Store& store, const AlertConfig& config, const std::vector<Alert>& alerts) {
  if (alerts.empty()) return;
  if (!config.webhook.empty()) {
    enqueue_message(store, kWebhookReceiver, webhook_body(alerts, config.webhook_format));
  }
  if (!config.alertmanager.empty()) {
    enqueue_message(store, kAlertmanagerReceiver, alertmanager_body(alerts));
  }
  log(alerts.front().resolved_at == kNever ? LogLevel::Warning : LogLevel::Info,
      alert_summary(alerts, kAlertsNamedInLog, "; "));
}

void follow_facts(Store& store, Alert& firing, const Alert& now) {
  if (firing.message == now.message && firing.news == now.news) return;
  firing.message = now.message;
  if (std::exchange(firing.news, now.news) != now.news) firing.notified_at = kNever;
  store.save(firing);
}

// Returns whether any alert fired or resolved.
bool fire_and_resolve(Store& store, const Config& config, Instant now, bool owns_store) {
  std::map<decltype(alert_key({})), Alert> wrong;
  for (const Alert& alert : alert_conditions(config, store.servers(), store.troubled_tables(), now))
    wrong.emplace(alert_key(alert), alert);
  for (const ServerConfig& server : config.servers) {
    for (const Alert& alert : regression_alerts(store, server.name, now)) wrong.emplace(alert_key(alert), alert);
  }
  bool changed = false;
  for (Alert& alert : store.firing_alerts()) {
    if (const auto still_wrong = wrong.extract(alert_key(alert))) {
      follow_facts(store, alert, still_wrong.mapped());
      continue;
    }
    if (!owns_store && config.find_server(alert.server) == nullptr) continue;
    alert.resolved_at = std::max({now, alert.fired_at, alert.notified_at + Duration(1)});
    store.save(alert);
    changed = true;
  }
  for (auto& [key, alert] : wrong) store.save(alert);
  return changed || !wrong.empty();
}

void tell_untold(Store& store, const Config& config, std::vector<Alert> untold, Instant now) {
  std::vector<Alert> fired;
  std::vector<Alert> resolved;
  for (Alert& alert : untold) {
    if (alert.notified_at == kNever) {
      fired.push_back(alert);
      fired.back().resolved_at = kNever;
    }
    if (alert.resolved_at != kNever) resolved.push_back(alert);
    alert.notified_at = std::max({now, alert.fired_at, alert.resolved_at});
    store.save(alert);
  }
  tell(store, config.alerts, fired);
  tell(store, config.alerts, resolved);
  store.prune_alerts(now - config.history.max_age);
}

void remind(Store& store, const AlertConfig& config, Instant now, bool keep_alive) {
  std::vector<Alert> firing = store.firing_alerts();
  std::erase_if(firing, [](const Alert& alert) { return alert.notified_at == kNever; });
  const auto overdue = [&](const Alert& alert) { return alert.notified_at + config.remind_every <= now; };
  if (config.remind_every > Duration() && std::any_of(firing.begin(), firing.end(), overdue)) {
    for (Alert& alert : firing) {
      alert.notified_at = now;
      store.save(alert);
    }
    tell(store, config, firing);
  } else if (keep_alive && !firing.empty() && !config.alertmanager.empty() &&
             !store.oldest_message(std::string(kAlertmanagerReceiver))) {
    enqueue_message(store, kAlertmanagerReceiver, alertmanager_body(firing));
  }
}

}  // namespace

void update_alerts(Store& store, const Config& config, Instant now, const AlertRound& round) {
  store.transaction([&] {
    const bool more_coming = fire_and_resolve(store, config, now, round.owns_store) && round.gather;
    const std::vector<Alert> untold = store.untold_alerts();
    const auto waited_enough = [&](const Alert& alert) {
      return std::max(alert.fired_at, alert.resolved_at) + kLongestGathering <= now;
    };
    if (!untold.empty() && (!more_coming || std::any_of(untold.begin(), untold.end(), waited_enough)))
      tell_untold(store, config, untold, now);
    remind(store, config.alerts, now, round.keep_alive);
  });
}

}  // namespace histkeeper
