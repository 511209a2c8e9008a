// Some statements close a table: any change of a histogram before MySQL 8.4, and FLUSH TABLES. From then on, every new
// statement on the table waits until all that have it open have ended, whether or not histkeeper's own is cancelled.
// The gate lets such a statement run only when that holds nobody up.
//
// It takes the table's lock where it can, since no statement can then slip in after the look. A wait for that lock
// makes the server roll back a transaction that has read the table and now writes to it. So where such transactions may
// be running, and for a statement that is too long to hold the lock, it relies on having watched the table.
#pragma once

#include "collectors/mysql/listed_replicas.h"
#include "collectors/mysql/table_lock.h"
#include "collectors/mysql/table_watch.h"

namespace histkeeper {

struct Passage {
  Stall stall;
  bool reaches_replicas = false;
  // Whether the statement can run under the lock, and would hold it for at most so long.
  std::function<bool(Duration)> fits_under_lock = [](Duration /*limit*/) { return true; };
  // Without the lock, MySQL 8.0 may end an ALTER that runs beside a histogram statement with a deadlock error.
  bool can_deadlock_ddl = false;
};

class TableGate {
 public:
  TableGate(MySqlConnection& connection, ListedReplicas& replicas) : connection_(connection), replicas_(replicas) {}

  // Runs `statement`, and tells it whether the lock is held. Throws a Busy error if other clients stay in the way.
  void pass(const TableName& table, const Passage& passage, const std::function<void(bool is_locked)>& statement);
  // For a statement that closes the table only on the listed replicas. Throws likewise.
  void await_replicas(const TableName& table, const Stall& stall);
  // Watches the table for up to a second. The answer is also yes if this account cannot tell.
  bool is_being_written(const TableName& table);
  // How long it has watched tables in all, without holding anybody up.
  Duration time_watched() const { return watched_; }
  // All statements of `work` share at most one stall, whose lock is then held until `work` ends.
  void together(const std::function<void()>& work);

 private:
  // What `together` has learnt so far.
  struct Batch {
    std::optional<TableName> table;
    std::optional<bool> may_wait_for_lock;
    std::optional<int64_t> ddl_count;  // when the table was first looked at
    bool was_calm = false;
    bool has_outlasted_pause = false;  // the calm is more than a pause between two reports
    std::optional<Stopwatch> since_stall;
  };

  // A server that restarts during `work`, which only watches or waits, has not been asked for the change.
  void before_the_change(const std::function<void()>& work);
  void enter(const TableName& table, const Passage& passage);
  bool enter_without_stall(const TableName& table, const Passage& passage, TableWatch& watch);
  bool enter_unnoticed(const TableName& table, const Passage& passage, TableWatch& watch);
  // Unavailable means that the change has to do without the lock.
  TableLock::Outcome lock_briefly(const TableName& table, const Passage& passage, TableWatch& watch);
  void stall(const TableName& table, const Passage& passage, const TableWatch& watch);
  bool may_meet_transactions(const TableName& table, TableWatch& watch);
  // Whether DDL that the statement could deadlock has started on any table since the first look at this one.
  bool has_met_ddl(const Passage& passage);
  // Adds up status variables, whose names are given as SQL.
  int64_t count_of(const char* commands);
  std::optional<int64_t> writes_near(const TableName& table);
  // With an empty table name, it counts the writes to all of the schema.
  std::optional<int64_t> writes_to(const TableName& table);

  MySqlConnection& connection_;
  ListedReplicas& replicas_;
  TableLock lock_{connection_};
  std::optional<Batch> batch_;
  Duration watched_{};
  int64_t commits_ = -1;
  Stopwatch since_commit_;
  std::map<TableName, Stopwatch> vain_stalls_;
};

}  // namespace histkeeper
