#pragma once

#include <map>
#include <mutex>

#include "keeper/session/event.h"
#include "report/status.h"

namespace histkeeper {

// Counts what the watchers report, from any thread, and renders it with the store's state for Prometheus.
class Metrics {
 public:
  void count(const Event& event);
  // One line, for `systemctl status`.
  std::string summary(size_t servers) const;
  std::string render(Store& store, const Config& config, Instant now) const;

 private:
  struct Total {
    double count = 0;
    double seconds = 0;
  };

  mutable std::mutex mutex_;
  std::map<std::tuple<std::string, Activity, Result>, Total> totals_;  // by server
};

}  // namespace histkeeper
