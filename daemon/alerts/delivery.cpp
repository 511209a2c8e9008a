#include "daemon/alerts/delivery.h"

#include <curl/curl.h>
#include <fmt/format.h>

#include <mutex>

#include "base/log.h"
#include "keeper/plan/back_off.h"

namespace histkeeper {
namespace {

constexpr long kPostTimeoutSeconds = 10;

// A receiver that has refused a message this often will never take it, and it would block all later ones.
constexpr int64_t kAttemptsWhenRefused = 10;
// At one message a poll, about three hours of alerts that come and go without a pause.
constexpr int64_t kMostWaitingMessages = 1000;

// A redirect or a client error says that trying again will not help; a timeout and a rate limit do not.
bool is_refusal(long status) { return status >= 300 && status < 500 && status != 408 && status != 429; }

std::string receiver_url(const AlertConfig& config, std::string_view receiver) {
  if (receiver == kWebhookReceiver) return config.webhook;
  std::string url = config.alertmanager;
  while (url.ends_with('/')) url.pop_back();
  return url.empty() || url.ends_with("/api/v2/alerts") ? url : url + "/api/v2/alerts";
}

}  // namespace

Reply post_json(const std::string& url, const std::string& body, const Stop& stop) {
  static std::once_flag initialized;
  std::call_once(initialized, [] { curl_global_init(CURL_GLOBAL_DEFAULT); });
  const std::unique_ptr<CURL, decltype(&curl_easy_cleanup)> curl(curl_easy_init(), curl_easy_cleanup);
  const std::unique_ptr<curl_slist, decltype(&curl_slist_free_all)> headers(
      curl_slist_append(nullptr, "Content-Type: application/json"), curl_slist_free_all);
  if (!curl || !headers || curl_slist_append(headers.get(), "Expect:") == nullptr) throw std::bad_alloc();
  const curl_write_callback discard = [](char* /*data*/, size_t size, size_t count, void* /*context*/) {
    return size * count;
  };
  const curl_xferinfo_callback stopping = [](void* context, curl_off_t, curl_off_t, curl_off_t, curl_off_t) {
    return static_cast<const Stop*>(context)->sleep({}) ? 0 : 1;
  };
  curl_easy_setopt(curl.get(), CURLOPT_URL, url.c_str());
  curl_easy_setopt(curl.get(), CURLOPT_PROTOCOLS_STR, "http,https");
  curl_easy_setopt(curl.get(), CURLOPT_USERAGENT, "histkeeper/" HISTKEEPER_VERSION);
  curl_easy_setopt(curl.get(), CURLOPT_HTTPHEADER, headers.get());
  curl_easy_setopt(curl.get(), CURLOPT_POSTFIELDS, body.c_str());
  curl_easy_setopt(curl.get(), CURLOPT_TIMEOUT, kPostTimeoutSeconds);
  curl_easy_setopt(curl.get(), CURLOPT_NOSIGNAL, 1L);
  curl_easy_setopt(curl.get(), CURLOPT_WRITEFUNCTION, discard);
  curl_easy_setopt(curl.get(), CURLOPT_NOPROGRESS, 0L);
  curl_easy_setopt(curl.get(), CURLOPT_XFERINFOFUNCTION, stopping);
  curl_easy_setopt(curl.get(), CURLOPT_XFERINFODATA, &stop);
  Reply reply;
  if (const CURLcode result = curl_easy_perform(curl.get()); result != CURLE_OK) return {0, curl_easy_strerror(result)};
  curl_easy_getinfo(curl.get(), CURLINFO_RESPONSE_CODE, &reply.status);
  if (reply.status / 100 != 2) reply.problem = fmt::format("HTTP status {}", reply.status);
  return reply;
}

void enqueue_message(Store& store, std::string_view receiver, std::string body) {
  Message message{.receiver = std::string(receiver), .body = std::move(body)};
  store.save(message);
  if (store.trim_outbox(message.receiver, kMostWaitingMessages) > 0)
    log(LogLevel::Error,
        fmt::format("{} messages wait for the {}; dropped the oldest", kMostWaitingMessages, receiver));
}

void deliver_messages(Store& store, const AlertConfig& config, std::string_view receiver, const Clock& clock,
                      const Stop& stop, const Post& post) {
  const std::string url = receiver_url(config, receiver);
  const std::string name(receiver);
  if (url.empty() || !store.oldest_message(name)) return;
  const auto lock = store.try_lock_outbox(name);
  while (lock && !stop.requested()) {
    auto message = store.oldest_message(name);
    if (!message || message->retry_at > clock.now()) return;
    const Reply reply = post(url, message->body, stop);
    const bool hopeless = is_refusal(reply.status) && message->attempts >= kAttemptsWhenRefused;
    if (hopeless)
      log(LogLevel::Error, fmt::format("the {} keeps rejecting a message ({}); dropped it", name, reply.problem));
    if (reply.problem.empty() || hopeless) {
      store.forget_message(message->id);
      continue;
    }
    const Duration wait = back_off(++message->attempts, std::chrono::seconds(1), std::chrono::minutes(5), 1);
    message->retry_at = clock.now() + wait;
    store.save(*message);
    log(LogLevel::Warning,
        fmt::format("cannot deliver to the {}: {}; trying again in {}", name, reply.problem, format_duration(wait)));
    return;
  }
}

}  // namespace histkeeper
