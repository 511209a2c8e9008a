// All that histkeeper remembers, in one SQLite file. Safe to share between threads, and between processes as long as
// whoever changes a server's tables holds that server's lock. Failures throw StoreError and leave the file as it was.
#pragma once

#include <functional>
#include <mutex>
#include <optional>
#include <set>
#include <vector>

#include "base/file.h"
#include "base/stop.h"
#include "store/records.h"
#include "store/sqlite.h"

namespace histkeeper {

struct Retention {
  int versions = 0;
  int refreshes = 0;
  Instant not_before;
};

// What a daemon tells commands by holding a lock, since it cannot write that into the store.
enum class DaemonSignal : uint8_t {
  Failing,  // one of its threads is stuck or keeps failing, as on a store that cannot be written
  KeptOut,  // a command has had a server's lock for several polls
};

struct GuardedStatistic {
  TableName table;
  StatisticId id;
  Custody custody;
};

class Store {
 public:
  enum class Open : uint8_t { Existing, OrCreate, Scratch };

  // Migrates an older store. A Scratch store is a private copy in memory, of the file if there is one.
  Store(const std::string& path, Open mode);

  // Reads the whole file, to find damage before anything is written.
  void verify();
  // Runs `work` as one transaction; calls may nest.
  void transaction(const std::function<void()>& work);
  // Calls `observer` each time that a write has become durable, so that a test can crash there.
  void observe_commits(std::function<void()> observer) { on_commit_ = std::move(observer); }
  // Changes when another process has written.
  int64_t outside_writes();
  // Changes when anyone has written.
  int64_t generation();

  bool has_daemon() const;
  static bool has_daemon(const std::string& path);
  bool is_server_locked(const std::string& server) const;
  bool is_command_running(int64_t number) const { return is_command_running(database_.path(), number); }
  static bool is_command_running(const std::string& path, int64_t number);
  // Returns nothing while another daemon holds the lock.
  std::optional<Descriptor> try_lock_daemon() const;
  std::optional<Descriptor> try_lock_outbox(const std::string& receiver) const;
  std::optional<Descriptor> try_lock_server(const std::string& server) const;
  // Waits for the server's lock. Whoever has just given it up comes after those who were waiting. Returns nothing after
  // a stop, or when the patience has run out.
  std::optional<Descriptor> lock_server(const std::string& server, const Stop& stop,
                                        Duration patience = Duration::max()) const;
  // Gives a command a number that no other running one has. The number is its own for as long as it keeps the lock.
  std::pair<int64_t, Descriptor> register_command() const;

  // The signal lasts as long as the descriptor. `server` is empty for one about the whole daemon.
  std::optional<Descriptor> try_signal(DaemonSignal signal, const std::string& server = "") const;
  bool is_signalled(DaemonSignal signal, const std::string& server = "") const;

  bool is_disk_full() const;
  // Says so if the open file is no longer the one at the store's path.
  Obstacle displacement();
  // After that, saves the open file's content beside that path, and returns the copy's path.
  std::string rescue(Instant now);

  // Inserts or updates any record but a Version; a new one gets its id.
  template <class Record>
  void save(Record& record);

  std::vector<ServerState> servers();
  ServerState server(const std::string& name);
  // The servers that have this ServerState::family.
  std::vector<ServerState> family(const std::string& family);
  // Those that follow the server at this address, or did until their promotion.
  std::vector<ServerState> followers(const std::string& address);
  // The server keeps all its history. The store must not know the new name.
  void rename_server(const std::string& from, const std::string& to);

  // For a clock that has been set back by `step`. What the server's schedule dates after `now` becomes `now`, and its
  // deadlines move back with the clock. The dates in its history stay, since it may be the present time that is wrong.
  void follow_clock_back(const std::string& server, Instant now, Duration step);

  std::optional<ChangeInFlight> change_in_flight(const std::string& server);
  void forget_change_in_flight(const std::string& server);

  // Leaves out the tables that are gone.
  std::vector<TableState> tables(const std::string& server);
  // Stale or failing.
  std::vector<TableState> troubled_tables();
  std::optional<TableState> table(const std::string& server, const TableName& name);
  std::vector<TableState> gone_tables(const std::string& server);
  // Those that may have a trial's histograms, unless they no longer exist.
  std::vector<TableState> tables_on_trial(const std::string& server);
  // The tables of that name on other servers.
  std::vector<TableState> namesakes(const TableState& table);
  void forget_table(int64_t id);

  std::optional<TableInfo> definition(int64_t table_id);
  void save_definition(int64_t table_id, const TableInfo& definition);
  std::vector<ColumnState> columns(int64_t table_id);
  // Replaces a column's state, versions and journal entry by those of `from`.
  void copy_column(const ColumnState& from, int64_t table_id, const std::string& name);
  // Copies all columns and indexes, and the whole journal, in the same way.
  void copy_columns(int64_t from_table_id, int64_t table_id);
  void forget_column(int64_t table_id, const std::string& column);

  // They are sorted by name, so the row count comes first.
  std::vector<IndexState> indexes(int64_t table_id);
  void forget_index(int64_t table_id, const std::string& index);

  // The statistics that are under test, held back or waiting for the guard, in the tables that are not gone.
  std::vector<GuardedStatistic> guarded_statistics(const std::string& server);

  // They are sorted by column, with the newest first.
  std::vector<Version> versions(int64_t table_id);
  std::optional<Version> version(int64_t table_id, const std::string& column, int64_t version);
  std::optional<VersionBody> version_body(int64_t table_id, const std::string& column, int64_t version);
  // 0 for none.
  int64_t newest_version(int64_t table_id, const std::string& column);
  void add_version(Version version, const VersionBody& body);
  // With 0, no version is the original.
  void set_original(int64_t table_id, const std::string& column, int64_t version);

  // Newest first.
  std::vector<Period> periods(int64_t table_id);
  // Those of indexes and of the row count that still last.
  std::vector<Period> lasting_figures(int64_t table_id);
  // Of any table, those after that id that began because an index was added or dropped.
  std::vector<Period> index_changes(int64_t after_id);
  int64_t last_period_id();
  std::optional<Period> period(int64_t id);
  // Ends the statistic's last period, and gives the new one its id.
  void begin_period(Period& period);

  // Newest first.
  std::vector<Refresh> refreshes(int64_t table_id);
  void move_refreshes(int64_t from_table_id, int64_t table_id);
  std::vector<Refresh> running_refreshes(const std::string& server);
  std::vector<JournalEntry> journal(int64_t table_id);
  void clear_journal(int64_t table_id);
  // It keeps each column's newest and original version, the versions that an undo or a pin needs, and those that a
  // statement was last quick with.
  void prune(const TableState& table, const Retention& retention);
  // It keeps as many periods of each statistic as refreshes of the table, unless their versions are gone.
  void prune_periods(const TableState& table, const Retention& retention);

  // Its outline is empty if there is none.
  StoredSample kept_sample(int64_t table_id);
  // Writes only the parts that the table's last sample did not have. A sample without an outline removes that one.
  void keep_sample(int64_t table_id, StoredSample sample, Instant now);
  // Empty for none.
  std::string key_map(int64_t table_id);
  void keep_key_map(int64_t table_id, const std::string& key_map);

  std::vector<StatementState> statements(const std::string& server);
  std::optional<StatementState> statement(const std::string& server, const StatementKey& key);
  // Whoever saves statements calls the second, so that others know when to reread them. Both return the revision.
  int64_t statements_revision(const std::string& server);
  int64_t revise_statements(const std::string& server);
  // Forgets the statement's impacts too.
  void forget_statement(const StatementState& statement);
  // Newest first.
  std::vector<Impact> impacts(const std::string& server);
  std::vector<Impact> impacts(const std::string& server, const StatementKey& statement);
  // The regressions that are still being dealt with, or were measured since then. Newest first.
  std::vector<Impact> open_regressions(const std::string& server, Instant since);
  // The latest thousand of those that found a change. They are for display, and no decision may rest on them.
  std::vector<Impact> recent_changes(const std::string& server);
  // Keeps the statement's latest few, of which only `newest` may have found no change.
  void prune_impacts(const Impact& newest, Instant not_before);

  std::vector<Alert> firing_alerts();
  // The alerts whose firing or resolving nobody has been told of.
  std::vector<Alert> untold_alerts();
  // The alerts that fire, and the latest that were resolved.
  std::vector<Alert> recent_alerts(const std::string& server);
  void prune_alerts(Instant not_before);

  std::optional<Message> oldest_message(const std::string& receiver);
  int64_t waiting_messages();
  // Drops the oldest messages beyond `most`, and returns how many.
  int64_t trim_outbox(const std::string& receiver, int64_t most);
  void forget_message(int64_t id);

 private:
  using Guard = std::scoped_lock<std::recursive_mutex>;

  template <class Record, class... Values>
  std::vector<Record> select(const std::string& clauses, const Values&... values);
  template <class... Values>
  void run(const std::string& sql, const Values&... values);

  void notify_commit() const;
  void prune_versions(const TableState& table, const Retention& retention);
  // The statistics of the table that the guard or its advice may go back to, each with its Period::number.
  std::set<std::pair<StatisticId, int64_t>> needed_by_guard(const TableState& table);
  std::optional<Descriptor> try_named_lock(const std::string& name) const;

  std::recursive_mutex mutex_;
  bool scratch_;
  Database database_;
  bool in_transaction_ = false;
  std::function<void()> on_commit_;
};

}  // namespace histkeeper
