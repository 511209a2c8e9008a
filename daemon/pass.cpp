#include "daemon/pass.h"

#include <future>

#include "daemon/alerts/alerts.h"
#include "daemon/alerts/delivery.h"
#include "keeper/publish/hub.h"

namespace histkeeper {

void run_single_pass(const std::shared_ptr<const Config>& config, Store& store, const Stop& stop,
                     WatchOptions options) {
  std::mutex reporting;
  options.single_pass = true;
  options.report = [&reporting, report = options.report](const Event& event) {
    const std::scoped_lock lock(reporting);
    report(event);
  };
  RefreshSlots slots(static_cast<size_t>(config->max_concurrent_refreshes));
  std::vector<std::unique_ptr<Watcher>> watchers;
  std::vector<std::future<void>> cycles;
  for (const ServerConfig& server : config->servers) {
    Watcher& watcher =
        *watchers.emplace_back(std::make_unique<Watcher>(config, server.name, store, slots, stop, options));
    cycles.push_back(std::async(std::launch::async, [&watcher] { watcher.cycle(); }));
  }
  for (auto& cycle : cycles) cycle.get();
  // A foreign table goes by its remote table, and a replica by its primary, which may have been read only after it was.
  for (const auto& watcher : watchers) {
    if (watcher->depends_on_others() && (!options.force || watcher->is_passive())) watcher->cycle();
  }
  if (options.dry_run || stop.requested()) return;

  update_alerts(store, *config, options.clock.now(), {.gather = false, .owns_store = false, .keep_alive = true});
  for (const auto& watcher : watchers) watcher->publish_alerts();
  for (const std::string_view receiver : {kWebhookReceiver, kAlertmanagerReceiver})
    deliver_messages(store, config->alerts, receiver, options.clock, stop);
  if (!config->hub) return;
  if (const std::string error = Hub(config, store, stop).sync(options.clock.now(), {}); !error.empty()) {
    options.report({.kind = Event::Kind::Failed,
                    .server = "hub",
                    .activity = Activity::Publish,
                    .result = Result::Failed,
                    .text = error});
  }
}

}  // namespace histkeeper
