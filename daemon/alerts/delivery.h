#pragma once

#include "base/clock.h"
#include "config/config.h"
#include "store/store.h"

namespace histkeeper {

constexpr std::string_view kWebhookReceiver = "webhook";
constexpr std::string_view kAlertmanagerReceiver = "alertmanager";

// Puts a message into the outbox. Past a limit, the receiver's oldest messages make room for it.
void enqueue_message(Store& store, std::string_view receiver, std::string body);

struct Reply {
  long status = 0;      // 0 if there was none
  std::string problem;  // never holds the URL, which may be a secret
};
using Post = std::function<Reply(const std::string& url, const std::string& body, const Stop& stop)>;
Reply post_json(const std::string& url, const std::string& body, const Stop& stop);

// Posts a receiver's waiting messages in order, until one fails or is not yet due for another try.
void deliver_messages(Store& store, const AlertConfig& config, std::string_view receiver, const Clock& clock,
                      const Stop& stop, const Post& post = post_json);

}  // namespace histkeeper
