// Looks after one server: polls it, decides, works through what is due, and publishes. One thread uses it at a time.
#pragma once

#include <random>

#include "daemon/inventory.h"
#include "daemon/jobs.h"
#include "daemon/plan/decide.h"
#include "daemon/publish/mirror.h"
#include "daemon/refresh/slots.h"

namespace histkeeper {

// Something that a watcher did or found. Texts are fit for the log: they quote no private column.
struct Event {
  enum class Kind : uint8_t { Polled, Started, Done, Waiting, Failed };
  Kind kind = Kind::Done;
  std::string server;
  TableName table;      // empty for the server as a whole
  std::string action;   // poll, publish, or the name of an Action
  std::string outcome;  // one word
  std::string text;
  Duration duration{};
  size_t remaining = 0;  // tables still in the queue
};

struct WatchOptions {
  bool single_pass = false;  // do all that is due, at once, whether or not a daemon leads
  bool force = false;
  bool dry_run = false;
  Strings tables;  // patterns that limit the work; empty for all
  Clock clock = system_now;
  std::function<void(const Event&)> report = [](const Event&) {};
};

class Watcher {
 public:
  Watcher(std::shared_ptr<const Config> config, const std::string& server, Store& store, RefreshSlots& slots,
          const Stop& stop, WatchOptions options);

  // For the next cycle. The server's own entry must be the same as before.
  void reconfigure(std::shared_ptr<const Config> config);
  // One poll and the work that is due, for about a poll interval. Failures of the server or of a table are recorded
  // and reported; only a StoreError is thrown.
  void cycle();
  // Runs `work` as a job would, on the table that `choose` picks, then flushes and publishes. Throws whatever fails.
  void work_on(const std::function<TableName(const std::vector<TableName>&)>& choose,
               const std::function<void(Ledger&)>& work);
  // Publishes alerts that changed after the last cycle.
  void publish_alerts();

  bool follows_remote_tables() const { return inventory_.follows_remote_tables(); }

 private:
  std::optional<Descriptor> lock();
  void poll();
  void report_failure(const char* action, const Error& error) const;
  void note_failure(const Error& error);
  Decision plan(Tracked& table);
  void work_through_queue();
  std::string reason_to_hold(Instant now) const;
  void serve(Tracked& table, Decision decision, size_t remaining);
  // Returns whether the table may go on to its next step.
  bool perform(Tracked& table, const Decision& decision, std::optional<Ledger>& ledger, Event& event);
  // Makes the optimizer reread loaded histograms, if it must. Throws a Busy error when other clients are in the way.
  void flush(TableState& table);
  void note_table_failure(Tracked& table, bool gave_way, const std::string& message);
  JobContext context_for(const Tracked& table);
  void publish(const Tracked* only);
  void disconnect();
  // Asks the server at most once after each poll.
  int64_t uncommitted_rows();
  double jitter() { return std::uniform_real_distribution<double>()(random_); }

  std::shared_ptr<const Config> config_;
  ServerConfig settings_;
  Store& store_;
  RefreshSlots& slots_;
  const Stop& stop_;
  WatchOptions options_;
  Inventory inventory_;
  DutyBudget budget_;
  std::mt19937_64 random_{std::random_device()()};

  std::unique_ptr<Server> server_;
  std::unique_ptr<Mirror> mirror_;
  std::string passive_;
  bool read_only_ = false;
  bool counts_server_writes_ = false;
  bool wants_new_connection_ = false;
  int active_statements_ = 0;
  std::optional<int64_t> uncommitted_rows_;
  int64_t cycles_ = 0;
  int64_t poll_failures_ = 0;
  Instant next_connect_;
  Instant next_publish_;
};

// Waits until no daemon or other command is working on the server. Nothing if stopped first.
std::optional<Descriptor> wait_for_server_lock(const Store& store, const std::string& server, const Stop& stop);

}  // namespace histkeeper
