// One server's tables as the store has them, kept in memory between polls so that an idle poll writes nothing.
#pragma once

#include <map>
#include <memory>
#include <set>

#include "base/clock.h"
#include "base/stop.h"
#include "collectors/counters.h"
#include "config/config.h"
#include "keeper/plan/counting.h"
#include "keeper/plan/decide.h"
#include "store/store.h"

namespace histkeeper {

struct Tracked {
  TableState state;
  TableState saved;
  std::shared_ptr<const Policy> policy;
};

// The caller holds the server's lock.
class Inventory {
 public:
  Inventory(Store& store, std::string server, const Clock& clock)
      : store_(store), name_(std::move(server)), clock_(clock) {}

  // Rereads the store if another process has written to it, and applies the configuration if it is a new one.
  // If the clock has been set back, it corrects the schedule in the store and returns true.
  bool load(const std::shared_ptr<const Config>& config);
  // Rereads the states that it has, if another process has written. References to them stay valid.
  void catch_up();
  // Drops what is in memory, as it may be ahead of the store.
  void invalidate() { outside_writes_ = -1; }
  // Takes in new, changed and vanished tables, and accumulates their changes.
  void absorb(Poll& poll, Instant now);
  // Removes the history of tables that have been gone for `history.max_age`, unless an undo needs it.
  void forget_expired_tables(Instant now);
  // Writes what differs from the store, in one transaction.
  void save();
  void save(Tracked& table);

  // Whether an uninstall would have something to take back.
  bool has_our_work(const TableState& table);

  ServerState& server() { return server_; }
  std::map<TableName, Tracked>& tables() { return tables_; }
  bool follows_remote_tables() const { return follows_remote_tables_; }

 private:
  void reload(const std::shared_ptr<const Config>& config);
  void take_over_history();
  void close_interrupted_refreshes();
  void notice_swaps(const std::vector<Observation>& observations, const Poll& poll, Instant now);
  void mark_excluded(std::set<TableName> excluded);
  Tracked& track(const Reading& reading);
  void assign_policy(Tracked& table);
  void follow_remote(Reading& reading);
  void drop_vanished(const std::vector<const Tracked*>& seen, Instant now);

  Store& store_;
  std::string name_;
  const Clock& clock_;
  Instant loaded_at_;
  bool has_written_ = false;  // since the server was last saved
  std::shared_ptr<const Config> config_;
  int64_t outside_writes_ = -1;
  ServerState server_;
  ServerState saved_server_;
  std::map<TableName, Tracked> tables_;
  std::shared_ptr<const Policy> plain_policy_;
  bool follows_remote_tables_ = false;
  Instant next_expiry_;
  std::optional<std::set<TableName>> excluded_;  // as the store has them; nothing if it may not
  Strings excluded_identities_;                  // of those, at the last poll
  std::set<std::string> shadows_;                // the identities of other tools' tables at the last poll
};

}  // namespace histkeeper
