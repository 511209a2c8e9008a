// Alerts fire and resolve in the store, and their messages enter the outbox in the same transaction. So each is told
// once, across restarts.
#pragma once

#include "base/stop.h"
#include "config/config.h"
#include "store/store.h"

namespace histkeeper {

constexpr std::string_view kWebhookReceiver = "webhook";
constexpr std::string_view kAlertmanagerReceiver = "alertmanager";

// What is wrong now with the configured servers. Pure. Alerts carry no column values.
std::vector<Alert> alert_conditions(const Config& config, const std::vector<ServerState>& servers,
                                    const std::vector<TableState>& troubled, Instant now);

struct AlertRound {
  bool gather = true;       // wait while more alerts keep coming, so that one message carries them all
  bool owns_store = true;   // resolve the alerts of servers that are no longer configured
  bool keep_alive = false;  // repeat the firing alerts to Alertmanager, which forgets them otherwise
};
void update_alerts(Store& store, const Config& config, Instant now, const AlertRound& round);

// The bodies, for alerts that all fire or are all resolved.
std::string webhook_body(const std::vector<Alert>& alerts, WebhookFormat format);
std::string alertmanager_body(const std::vector<Alert>& alerts);
// "3 alerts firing: ...", naming at most `named` of them.
std::string alert_summary(const std::vector<Alert>& alerts, size_t named, std::string_view separator);

// Posts a receiver's waiting messages in order, until one fails or is not yet due for another try.
void deliver_messages(Store& store, const AlertConfig& config, std::string_view receiver, const Clock& clock,
                      const Stop& stop);

}  // namespace histkeeper
