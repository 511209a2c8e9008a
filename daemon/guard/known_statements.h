#pragma once

#include <map>
#include <set>

#include "daemon/guard/known_statement.h"
#include "daemon/guard/pace.h"
#include "keeper/record/used_columns.h"
#include "keeper/session/server_session.h"
#include "keeper/sight/sight_keeper.h"

namespace histkeeper {

// The statements that name a server's watched tables, kept in memory between polls. The caller holds the server's lock.
class KnownStatements {
 public:
  explicit KnownStatements(ServerSession& session) : session_(session) {}

  // Rereads the store if another process has saved statements of this server.
  void load();
  // Drops what is in memory, as it may be ahead of the store.
  void invalidate() { revision_ = -1; }
  // Asks the server. Returns what each statement has done since the last reading, at `since`, or for a new one ever.
  std::vector<std::pair<KnownStatement*, Calls>> read(Instant since);
  void save();
  // Call this when no policy needs the statements.
  void stop_looking();

  // Takes the sizes of the statement's tables from the inventory.
  void update_table_sizes(KnownStatement& known);
  // What one call names. Its text may be whole where the statement's is cut off.
  StatementNames names_of(const StatementSample& call) const;

  std::map<StatementKey, KnownStatement>& all() { return statements_; }
  // Every column, while the guard is blind.
  UsedColumns used_columns(const TableInfo& table) const;

 private:
  bool can_see();
  void read_views_if_due(int polls);
  void learn_new(const std::vector<StatementReading>& readings, const WatchedTables& watched);
  void learn(const std::vector<StatementKey>& keys, const WatchedTables& watched);
  StatementNames names_of(const StatementState& state) const;
  // Which of the table's columns the statement uses, by their places.
  std::vector<Use> uses_in(const TableInfo& table, const StatementNames& names) const;
  // The columns of a watched table with this name in lower case. There are none if the server does not tell them.
  const TableInfo& table_named(const std::string& name) const;
  // Whether a statement may use columns that no known one is seen to use.
  bool is_sight_partial() const;
  void report_sight();
  void forget_old_statements();
  // Has the tables that `names` may refer to inspected for their used columns; with null, all tables.
  void doubt_used_columns(const StatementNames* names);

  ServerSession& session_;
  const Watch& watch_ = session_.watch();
  Inventory& inventory_ = session_.inventory();
  std::map<StatementKey, KnownStatement> statements_;
  int64_t revision_ = -1;
  Instant next_full_save_;
  Pace pace_;
  std::multimap<std::string, TableName> watched_by_name_;  // in lower case, as of the last reading

  std::map<StatementKey, double> forgotten_;  // with their calls, since the server may still list them
  std::set<StatementKey> irrelevant_;         // they named no watched table
  size_t tables_then_ = 0;
  Views views_;
  Instant views_read_at_;
  mutable std::map<std::string, TableInfo> tables_by_name_;  // read again as often as the views
  bool has_new_statements_ = false;                          // since then; one of them may have made or used a new view
  std::optional<Blindness> blindness_;
  Instant blindness_until_;
  int64_t connection_ = 0;  // on which that was found
  SightKeeper sight_;
  int64_t read_connection_ = 0;  // of the last reading
  bool was_sight_partial_ = false;
};

}  // namespace histkeeper
