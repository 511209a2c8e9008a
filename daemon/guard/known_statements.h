#pragma once

#include <map>
#include <set>

#include "daemon/guard/experiment.h"
#include "daemon/poller.h"

namespace histkeeper {

struct KnownStatement {
  StatementState state;
  StatementNames names;
  std::optional<Experiment> experiment;
  // Totals and baselines are saved now and then, and all else at the next chance.
  bool changed = false;
  bool must_save = false;

  bool is_watched() const { return !state.installs.items.empty(); }
  bool is_under_test() const { return experiment && experiment->effect() == Effect::Testing; }
};

// The statements that name a server's watched tables, kept in memory between polls. The caller holds the server's lock.
class KnownStatements {
 public:
  using Calls = std::vector<std::pair<KnownStatement*, Usage>>;

  KnownStatements(const Watch& watch, Inventory& inventory, Poller& poller)
      : watch_(watch), inventory_(inventory), poller_(poller) {}

  // Rereads the store if another process has written to it.
  void load();
  // Drops what is in memory, as it may be ahead of the store.
  void invalidate() { outside_writes_ = -1; }
  // Asks the server. Returns what each statement has done since the last reading, or for a new one ever.
  Calls read();
  void save();

  std::map<StatementKey, KnownStatement>& all() { return statements_; }
  // Every column, while some statements go unseen.
  Strings used_columns(const TableInfo& table) const;

 private:
  bool can_see();
  void learn(const std::vector<StatementKey>& keys);
  StatementNames names_of(const StatementState& state);
  void forget_old_statements();
  // Has the tables that `names` may refer to inspected for their used columns; with null, all tables.
  void doubt_used_columns(const StatementNames* names);

  const Watch& watch_;
  Inventory& inventory_;
  Poller& poller_;
  std::map<StatementKey, KnownStatement> statements_;
  int64_t outside_writes_ = -1;
  Instant next_full_save_;

  std::map<StatementKey, double> forgotten_;  // with their calls, since the server may still list them
  std::set<StatementKey> irrelevant_;         // they named no watched table
  size_t tables_then_ = 0;
  Views views_;
  Instant views_until_;
  std::optional<Blindness> blindness_;
  Instant blindness_until_;
  int64_t connection_ = 0;  // on which that was found
};

}  // namespace histkeeper
