#pragma once

#include <map>

#include "base/clock.h"
#include "collectors/server.h"
#include "config/config.h"
#include "keeper/record/statistic_states.h"
#include "keeper/record/used_columns.h"
#include "store/store.h"

namespace histkeeper {

struct JobContext {
  Server& server;
  Store& store;
  const Policy& policy;
  const HistoryConfig& history;
  Clock& clock;
  const Stop& stop;
  bool read_only = false;
  bool single_pass = false;  // a person is waiting, and no later poll will come
  Obstacle halt;             // why nothing may be changed on the server
  Stall stall;
  // Whether what histkeeper has installed in the table through other stores, or for other entries, counts as ours.
  bool takes_over = true;
  // Those of a table's columns that statements use; nothing if the record is to stay as it is.
  std::function<std::optional<UsedColumns>(const TableInfo&)> used_columns = [](const TableInfo&) {
    return std::nullopt;
  };

  FlushOptions flush_options() const { return {policy.most_scanned_bytes(), stall}; }
};

// One table's columns and versions as the store has them, and the changes that a job makes to them until `commit`.
// It never talks to the server. A job starts with `inspect_table`, which gives it the table's definition.
class TableRecord {
 public:
  TableRecord(const JobContext& context, TableState& table)
      : context_(context), table_(table), states_(context.store, table.id) {}

  const JobContext& context() const { return context_; }
  TableState& table() const { return table_; }
  const TableInfo& info() const { return info_; }
  StatisticStates& states() { return states_; }
  ColumnState& state(const Column& column) { return states_.columns.at(column.name); }
  Custody& custody(const Column& column) { return state(column).custody; }
  // By name. An index has a state once it has been reviewed, and until it is dropped.
  std::map<std::string, IndexState>& indexes() { return states_.indexes; }
  IndexState& index(const std::string& name) { return states_.index(name); }
  // The columns as of the last commit, including those that `define` has dropped since.
  const std::map<std::string, ColumnState>& saved_columns() const { return states_.saved_columns(); }

  // Keeps the states of the columns that still exist, and starts those of new ones.
  void define(TableInfo info);
  void set_server_rows(double rows) { info_.rows = rows; }

  // Those that the policy asks for, the server supports, and nobody has pinned or holds.
  Columns wanted() const;
  // What the optimizer has, apart from a trial.
  std::optional<Version> current_version(const Column& column) const;
  std::optional<Histogram> current(const Column& column) const;
  // DriftTest::resolution for the column's current histogram.
  double resolution(const Column& column) const;
  // Nothing for version 0, or one that is gone or was made for another type.
  std::optional<InstalledHistogram> stored(const Column& column, int64_t version) const;
  // The server's engine and version.
  std::string server_release() const { return context_.store.server(table_.server).release(); }
  // Whether this release of the server has refused to load a histogram of the column.
  bool is_refused(const Column& column) const;
  LoadOptions load_options() const {
    return {.replicate = context_.policy.replicate,
            .buckets = context_.policy.buckets,
            .table_rows = table_.rows,
            .stall = context_.stall};
  }

  // Returns the number that the version has from the next `commit` on. Of `version`, the origin, reason and flags
  // count.
  int64_t add_version(const Column& column, Version version, VersionBody body);
  // Makes that version, or with 0 none, the column's original at the next `commit`.
  void set_original(const Column& column, int64_t version) { new_originals_[column.name] = version; }
  // It begins at the next `commit`. A histogram's periods follow from its versions, and need no call.
  void add_period(Period period) { new_periods_.push_back(std::move(period)); }
  // Rereads the columns and indexes, after their rows in the store were replaced.
  void reload();
  // Saves the table, its columns and indexes, the new versions and `refresh` in one transaction.
  void commit(Refresh* refresh = nullptr);
  // Likewise, where only the guard reads what has changed. The table's revision stays, so nothing is published again.
  void commit_for_guard();

 private:
  void start_from_saved_columns();
  void start_from_saved_indexes();
  std::vector<Period> periods_of_histograms() const;

  JobContext context_;
  TableState& table_;
  TableInfo info_;
  StatisticStates states_;
  std::vector<std::pair<Version, VersionBody>> new_versions_;
  std::map<std::string, int64_t> new_originals_;
  std::vector<Period> new_periods_;
};

// The store's form. Throws Error for a histogram that is not valid. One without a time gets `now`.
VersionBody to_body(const InstalledHistogram& installed, Instant now);
InstalledHistogram from_body(const VersionBody& body, bool auto_update = false);

}  // namespace histkeeper
