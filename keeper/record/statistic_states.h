#pragma once

#include "store/store.h"

namespace histkeeper {

// The states of all of one table's statistics. Changes stay in memory until `save`.
class StatisticStates {
 public:
  StatisticStates(Store& store, int64_t table_id) : store_(store), table_id_(table_id) { reload(); }

  // Both are by name. The row count is the index with the empty name.
  std::map<std::string, ColumnState> columns;
  std::map<std::string, IndexState> indexes;

  // Starts a state if there is none.
  IndexState& index(const std::string& name);
  // Null for a statistic that has no state.
  Custody* custody(const StatisticId& id);
  std::vector<std::pair<StatisticId, Custody*>> custodies();
  // Whether the server may have something of histkeeper's.
  bool has_ours();

  // The columns as they were last loaded or saved.
  const std::map<std::string, ColumnState>& saved_columns() const { return saved_columns_; }
  const std::map<std::string, IndexState>& saved_indexes() const { return saved_indexes_; }
  void reload();
  // Writes those that have changed, forgets those that have gone, and returns whether there were any. The caller makes
  // that a transaction, and calls `on_saved` after its commit.
  bool write();
  void on_saved();
  // Does all that, together with the table's own state.
  void save(TableState& table);

 private:
  Store& store_;
  int64_t table_id_;
  std::map<std::string, ColumnState> saved_columns_;
  std::map<std::string, IndexState> saved_indexes_;
};

}  // namespace histkeeper
