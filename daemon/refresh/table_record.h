// One table's record in the store, brought into line with the server. Every job starts by opening one.
#pragma once

#include <map>

#include "collectors/server.h"
#include "config/config.h"
#include "store/store.h"

namespace histkeeper {

struct JobContext {
  Server& server;
  Store& store;
  const Policy& policy;
  const HistoryConfig& history;
  const Clock& clock;
  bool read_only = false;
};

class Ledger {
 public:
  // Reads the table's definition and histograms. Any histogram that the store does not know becomes a version, so
  // nothing is ever replaced unrecorded.
  Ledger(const JobContext& context, TableState& table);

  const JobContext& context() const { return context_; }
  TableState& table() { return table_; }
  const TableInfo& info() const { return info_; }
  ColumnState& state(const Column& column) { return columns_.at(column.name); }
  // Those that the policy asks for, the server supports, and nobody has pinned.
  Columns wanted() const;
  // What the optimizer has.
  std::optional<Histogram> current(const Column& column) const;
  // Whether the optimizer's histogram is someone else's work.
  bool is_foreign(const Column& column) const;
  // Whether opening found a newer ANALYZE than the record had.
  bool adopted() const { return adopted_; }

  // Notes what the optimizer now has. `commit` makes it a version.
  void record(const Column& column, const InstalledHistogram& installed, const std::string& method,
              const std::string& reason);
  // Rereads the marks by which the recorded histograms are known on the server.
  void update_marks();
  // Has the server count the rows anew.
  void recount();
  // Starts counting changes anew.
  void mark_fresh();
  // Saves the table, its columns, the recorded versions and `refresh` in one transaction.
  void commit(Refresh* refresh);

  LoadOptions load_options() const { return {context_.policy.replicate, context_.policy.buckets, table_.rows}; }

 private:
  struct NewVersion {
    Version version;
    VersionBody body;
  };

  // Returns the columns that newly lack a histogram.
  Strings reconcile_columns();
  void adopt(const Column& column, const std::string& mark);
  void credit_foreign_analyze();
  void find_missing_histograms(const Strings& newly_lacking, bool was_empty);

  JobContext context_;
  TableState& table_;
  TableInfo info_;
  std::map<std::string, ColumnState> columns_;
  std::vector<ColumnState> saved_columns_;
  std::vector<NewVersion> new_versions_;
  bool first_look_;
  bool adopted_ = false;
};

}  // namespace histkeeper
