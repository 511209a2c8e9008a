// The main loop: workers, signals, and what systemd and HTTP clients are told.
#include "daemon/service.h"

#include <fmt/format.h>
#include <systemd/sd-daemon.h>

#include <boost/asio/signal_set.hpp>
#include <csignal>

#include "daemon/alerts/alerts.h"
#include "daemon/alerts/delivery.h"
#include "daemon/event_log.h"
#include "daemon/watcher.h"
#include "daemon/web/metrics.h"
#include "daemon/web/pages.h"
#include "daemon/worker.h"
#include "keeper/publish/hub.h"
#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;

// Past this, the process exits without waiting for a server that does not answer. The store is sound at any moment.
constexpr Duration kShutdownLimit = seconds(4);
constexpr Duration kKeepAliveEvery = seconds(60);
constexpr Duration kStatusEvery = seconds(5);
// First polls are spread out, so that many servers are not all polled at the same instant ever after.
constexpr Duration kStartSpacing = milliseconds(10);

class Service {
 public:
  Service(std::function<Config()> load, Strings tables)
      : load_(std::move(load)),
        tables_(std::move(tables)),
        config_(std::make_shared<const Config>(load_())),
        store_(config_->state, Store::Open::OrCreate),
        lock_(store_.try_lock_daemon()),
        slots_(1) {
    if (!lock_) throw Error(fmt::format("another histkeeper daemon is using the store {}", config_->state));
    store_.verify();
    if (config_->listen) {
      if (!config_->listen->password_file.empty() && read_secret(config_->listen->password_file).empty())
        throw UsageError(config_->listen->password_file + " is empty");
      http_.emplace(config_->listen->address,
                    [this, listen = *config_->listen](const HttpRequest& request) { return answer(request, listen); });
    }
    uint64_t watchdog_micros = 0;
    if (sd_watchdog_enabled(0, &watchdog_micros) > 0)
      tick_interval_ = std::min(tick_interval_, Duration(watchdog_micros / 3));
  }

  void run() {
    log(LogLevel::Info, fmt::format("histkeeper {} watches {} server(s); the store is {}", HISTKEEPER_VERSION,
                                    config_->servers.size(), config_->state));
    apply({});
    log(LogLevel::Debug, fmt::format("HISTKEEPER_SEED={} repeats the random draws of this run", seed_));
    start_alerting();
    await_signal();
    sd_notify(0, "READY=1");
    tick();
    loop_.run();
    if (displacement_) throw Error(*displacement_);
  }

 private:
  std::shared_ptr<const Config> config() const {
    const std::scoped_lock lock(mutex_);
    return config_;
  }

  std::unique_ptr<Worker> make_worker(const std::string& name, Worker::Prepare prepare, Duration first_delay = {}) {
    return std::make_unique<Worker>(
        loop_, name, std::move(prepare), [this] { return config_->poll_interval; }, first_delay);
  }

  void retire(std::unique_ptr<Worker> worker) {
    if (!worker) return;
    worker->stop();
    retired_.push_back(std::move(worker));
  }

  // Starts and stops workers to match the configuration. An unchanged server keeps its connection.
  void apply(const Config& before) {
    set_log_level(config_->log_level);
    slots_.resize(static_cast<size_t>(config_->max_concurrent_refreshes));
    for (auto& [name, worker] : watchers_) {
      const ServerConfig* now = config_->find_server(name);
      if (now == nullptr || *now != *before.find_server(name)) retire(std::move(worker));
    }
    std::erase_if(watchers_, [](const auto& entry) { return !entry.second; });
    Duration delay{};
    for (const ServerConfig& server : config_->servers) {
      if (watchers_.contains(server.name)) continue;
      watchers_[server.name] = watch(server.name, std::min(delay, config_->poll_interval));
      delay += kStartSpacing;
    }
    retire(std::move(hub_));
    if (config_->hub) hub_ = make_worker("hub", feed_hub());
  }

  std::unique_ptr<Worker> watch(const std::string& server, Duration first_delay) {
    const auto hurry = std::make_shared<std::atomic<bool>>(false);
    auto prepare = [this, server, hurry, watcher = std::shared_ptr<Watcher>()](const Stop& stop) mutable {
      if (!watcher)
        watcher = std::make_shared<Watcher>(config_, server, store_, slots_, stop,
                                            WatchOptions{.tables = tables_,
                                                         .report =
                                                             [this, log = EventLog()](const Event& event) mutable {
                                                               metrics_.count(event);
                                                               log.write(event);
                                                             },
                                                         .seed = seed_});
      return [watcher = watcher.get(), config = config_, hurry] {
        watcher->reconfigure(config);
        watcher->cycle();
        *hurry = watcher->is_in_a_hurry();
      };
    };
    const auto interval = [this, hurry] { return config_->poll_interval / (*hurry ? kHurriedPollsPerInterval : 1); };
    return std::make_unique<Worker>(loop_, server, std::move(prepare), interval, first_delay);
  }

  Worker::Prepare feed_hub() {
    return
        [this, hub = std::shared_ptr<Hub>(), last_error = std::make_shared<std::string>()](const Stop& stop) mutable {
          if (!hub) hub = std::make_shared<Hub>(config_, store_, stop);
          return [hub = hub.get(), last_error, &stop, delay = kPollsPerCounterUpdate * config_->poll_interval] {
            const std::string error = hub->sync(system_now(), delay);
            if (stop.requested() || std::exchange(*last_error, error) == error) return;
            log(error.empty() ? LogLevel::Info : LogLevel::Error, "hub: " + (error.empty() ? "caught up" : error));
          };
        };
  }

  void start_alerting() {
    alerting_.push_back(make_worker(
        "alerts",
        [this, kept_alive = Instant()](const Stop& /*stop*/) mutable {
          const bool keep_alive = std::chrono::abs(system_now() - kept_alive) >= kKeepAliveEvery;
          if (keep_alive) kept_alive = system_now();
          return [this, keep_alive, config = config_] {
            update_alerts(store_, *config, system_now(), {.keep_alive = keep_alive});
          };
        },
        config_->poll_interval));
    for (const std::string_view receiver : {kWebhookReceiver, kAlertmanagerReceiver}) {
      alerting_.push_back(make_worker(std::string(receiver), [this, receiver](const Stop& stop) {
        return [this, receiver, &stop, config = config_] {
          deliver_messages(store_, config->alerts, receiver, system_clock(), stop);
        };
      }));
    }
  }

  void await_signal() {
    signals_.async_wait([this](boost::system::error_code /*error*/, int signal) {
      if (signal != SIGHUP) {
        shut_down();
        return;
      }
      reload();
      await_signal();
    });
  }

  void reload() {
    const auto since_boot = std::chrono::duration_cast<Duration>(std::chrono::steady_clock::now().time_since_epoch());
    sd_notify(0, fmt::format("RELOADING=1\nMONOTONIC_USEC={}", since_boot.count()).c_str());
    try {
      auto loaded = std::make_shared<const Config>(load_());
      if (loaded->state != config_->state || loaded->listen != config_->listen)
        log(LogLevel::Warning, "changes to state and the listen keys take a restart");
      std::shared_ptr<const Config> before;
      {
        const std::scoped_lock lock(mutex_);
        before = std::exchange(config_, std::move(loaded));
      }
      apply(*before);
      log(LogLevel::Info, "reloaded the configuration");
    } catch (const Error& error) {
      log(LogLevel::Error, fmt::format("the old configuration stays in force: {}", error.what()));
    }
    sd_notify(0, "READY=1");
  }

  void shut_down() {
    log(LogLevel::Info, "stopping");
    sd_notify(0, "STOPPING=1");
    stopping_.emplace();
    for (auto& [name, worker] : std::exchange(watchers_, {})) retire(std::move(worker));
    for (auto& worker : std::exchange(alerting_, {})) retire(std::move(worker));
    retire(std::move(hub_));
    tick_interval_ = milliseconds(10);
    tick();
  }

  // The daemon then ends with an error, and its supervisor starts it again on whatever is at the store's path.
  bool notice_displaced_store() {
    displacement_ = store_.displacement();
    if (!displacement_) return false;
    try {
      *displacement_ += ". Its history, which an undo needs, has been saved as " + store_.rescue(system_now());
    } catch (const Error& error) {
      *displacement_ += std::string(". Its history could not be saved: ") + error.what();
    }
    return true;
  }

  void tick() {
    if (!stopping_ && notice_displaced_store()) {
      shut_down();
      return;
    }
    std::erase_if(retired_, [](const auto& worker) { return worker->has_stopped(); });
    if (stopping_ && retired_.empty()) {
      loop_.stop();
      return;
    }
    if (stopping_ && stopping_->elapsed() > kShutdownLimit) {
      log(LogLevel::Warning, retired_.front()->name() + " does not answer; exiting without it");
      std::_Exit(displacement_ ? 1 : 0);
    }
    if (!stopping_) report_health();
    ticker_.expires_after(tick_interval_);
    ticker_.async_wait([this](boost::system::error_code error) {
      if (!error) tick();
    });
  }

  // A database server that does not answer is no reason to restart the daemon, since every wait for one has a limit. A
  // thread that neither waits nor finishes is such a reason.
  void report_health() {
    std::string problem;
    bool stuck = false;
    const auto examine = [&](const Worker& worker, Duration query_timeout) {
      if (!worker.failure().empty() && !stuck) problem = worker.failure();
      if (!worker.is_stuck(seconds(60) + (4 * query_timeout))) return;
      stuck = true;
      problem = worker.name() + " is stuck";
    };
    for (const auto& [name, worker] : watchers_) examine(*worker, config_->find_server(name)->query_timeout);
    for (const auto& worker : alerting_) examine(*worker, {});
    if (hub_ && config_->hub) examine(*hub_, config_->hub->query_timeout);
    if (problem.empty()) failing_.reset();
    if (!problem.empty() && !failing_) attempt([&] { failing_ = store_.try_signal(DaemonSignal::Failing); });
    if (!stuck) sd_notify(0, "WATCHDOG=1");
    sd_notify(0,
              ("STATUS=" + printable(problem.empty() ? metrics_.summary(config_->servers.size()) : problem)).c_str());
    const std::scoped_lock lock(mutex_);
    problem_ = problem;
    last_tick_ = {};
  }

  // Runs on the HTTP thread.
  HttpResponse answer(const HttpRequest& request, const ListenConfig& listen) {
    if (request.path == "/healthz") {
      const std::scoped_lock lock(mutex_);
      if (last_tick_.elapsed() > 4 * kStatusEvery) return {503, "the main loop is stuck\n"};
      return problem_.empty() ? HttpResponse{200, "ok\n"} : HttpResponse{503, printable(problem_) + "\n"};
    }
    if (request.path == "/metrics")
      return {200, metrics_.render(store_, *config(), system_now()), "text/plain; version=0.0.4; charset=utf-8"};
    return serve_page(request, store_, *config(), listen, system_now());
  }

  boost::asio::io_context loop_;
  boost::asio::signal_set signals_{loop_, SIGTERM, SIGINT, SIGHUP};
  boost::asio::steady_timer ticker_{loop_};
  Duration tick_interval_ = kStatusEvery;
  std::optional<Stopwatch> stopping_;

  std::function<Config()> load_;
  Strings tables_;
  uint64_t seed_ = choose_seed();
  mutable std::mutex mutex_;  // for what the HTTP thread reads: the next three
  std::shared_ptr<const Config> config_;
  std::string problem_;
  Stopwatch last_tick_;

  Store store_;
  std::optional<Descriptor> lock_;
  std::optional<Descriptor> failing_;
  Obstacle displacement_;
  RefreshSlots slots_;
  Metrics metrics_;
  std::map<std::string, std::unique_ptr<Worker>> watchers_;
  std::vector<std::unique_ptr<Worker>> alerting_;
  std::unique_ptr<Worker> hub_;
  std::vector<std::unique_ptr<Worker>> retired_;
  std::optional<HttpServer> http_;
};

}  // namespace

void run_service(const std::function<Config()>& load, const Strings& tables) { Service(load, tables).run(); }

}  // namespace histkeeper
