#pragma once

#include "daemon/guard/guard.h"
#include "daemon/replica.h"
#include "daemon/slots.h"
#include "daemon/table_job.h"
#include "keeper/plan/throttle.h"
#include "keeper/publish/local.h"
#include "keeper/session/poller.h"

namespace histkeeper {

// Looks after one server: polls it, works through what is due, and publishes. One thread uses it at a time.
class Watcher {
 public:
  Watcher(const std::shared_ptr<const Config>& config, const std::string& server, Store& store, RefreshSlots& slots,
          const Stop& stop, WatchOptions options);

  // For the next cycle. The server's own entry must be the same as before.
  void reconfigure(std::shared_ptr<const Config> config);

  // One poll and the work that is due, for about a poll interval. Failures of the server or of a table are recorded
  // and reported; only a StoreError is thrown.
  void cycle();

  // Publishes alerts that changed after the last cycle.
  void publish_alerts() { parts_->publishing.publish_alerts(); }

  bool is_passive() const { return session_.standing().passive.has_value(); }
  bool is_in_a_hurry() const { return parts_->guard.is_in_a_hurry(); }
  // Whether it goes by what another server's watcher finds.
  bool depends_on_others() const {
    return inventory_.follows_remote_tables() ||
           (session_.standing().read_only && !session_.standing().lineage.id.empty());
  }

 private:
  // These keep times in memory, and start anew when the clock is set back.
  struct Parts {
    explicit Parts(ServerSession& session)
        : poller(session),
          publishing(session),
          guard(session),
          replica(session),
          throttle(session.watch().settings, session.watch().now()) {}

    Poller poller;
    LocalPublishing publishing;
    Guard guard;
    ReplicaCare replica;
    Throttle throttle;
  };

  void note_turn(bool has_turn);
  // Returns whether nothing may be changed on the server.
  bool report_halt();
  void report_digest_shortage();
  // By table, the jobs that have taken their first step.
  using Jobs = std::map<TableName, TableJob>;
  TableJob& job_for(Tracked& table, Jobs& jobs);
  Jobs inspect_changed_tables();
  void work_through_queue(Jobs jobs);
  // Also notes and reports why.
  bool must_work_wait();

  ServerSession session_;
  const Watch& watch_ = session_.watch();
  Inventory& inventory_ = session_.inventory();
  RefreshSlots& slots_;
  std::optional<Parts> parts_{std::in_place, session_};
  Obstacle reported_halt_;
  int missed_polls_ = 0;  // in a row, for want of the server's lock
  std::optional<Descriptor> kept_out_;
};

}  // namespace histkeeper
