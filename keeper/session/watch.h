#pragma once

#include "base/clock.h"
#include "base/seed.h"
#include "collectors/engines/registry.h"
#include "config/config.h"
#include "keeper/session/event.h"
#include "store/store.h"

namespace histkeeper {

// While the guard is in a hurry.
constexpr int kHurriedPollsPerInterval = 5;

struct WatchOptions {
  bool single_pass = false;  // do all that is due, at once, whether or not a daemon leads
  bool force = false;
  bool dry_run = false;
  Strings tables;  // patterns that limit the work; empty for all
  std::function<void(const Event&)> report = [](const Event&) {};
  // JobContext::takes_over, for a command that works on tables beyond those of its entry.
  std::function<bool(const TableName&)> takes_over = [](const TableName&) { return true; };
  uint64_t seed = choose_seed();
  Clock& clock = system_clock();
  Connector connect = connect_server;
};

// What the parts that look after one server share.
struct Watch {
  std::shared_ptr<const Config> config;
  ServerConfig settings;
  Store& store;

  const Stop& stop;
  WatchOptions options;

  Instant now() const { return options.clock.now(); }
  void report(Event event) const {
    event.server = settings.name;
    options.report(event);
  }
  void report_failure(Activity activity, const Error& error) const {
    report({.kind = Event::Kind::Failed, .activity = activity, .result = Result::Failed, .text = error.what()});
  }
  // The same subject gives the same number, in whatever order they are asked for.
  uint64_t random_for(const std::string& subject) const {
    return std::stoull(digest(digest(std::to_string(options.seed) + " " + settings.name + " " + subject)), nullptr, 16);
  }
  // The result is between 0 and 1.
  double jitter_for(const std::string& subject) const {
    constexpr uint64_t kSteps = 1001;
    return static_cast<double>(random_for(subject) % kSteps) / (kSteps - 1);
  }
};

}  // namespace histkeeper
