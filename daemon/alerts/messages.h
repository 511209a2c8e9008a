// The wording of alerts, for each receiver.
#pragma once

#include "config/config.h"
#include "store/records.h"

namespace histkeeper {

// The bodies, for alerts that all fire or are all resolved.
std::string webhook_body(const std::vector<Alert>& alerts, WebhookFormat format);
std::string alertmanager_body(const std::vector<Alert>& alerts);
// "3 alerts firing: ...", naming at most `named` of them.
std::string alert_summary(const std::vector<Alert>& alerts, size_t named, std::string_view separator);

}  // namespace histkeeper
