#include "collectors/postgres/outside_changes.h"

#include <utility>

namespace histkeeper {

void OutsideChanges::on_own_change(const TableName& table) {
  known_.erase(table);
  hashes_[table].clear();
}

std::set<TableName> OutsideChanges::find(std::map<TableName, Sighting> tables, const std::string& writes) {
  std::set<TableName> changed;
  for (const auto& [name, table] : tables) {
    const auto known = known_.find(name);
    if (known == known_.end()) continue;
    if (known->second.row_count != table.row_count) changed.insert(name);
    if (known->second.analyzes == table.analyzes) continue;
    uncommitted_.insert(name);
    hashes_[name].clear();
  }
  if (!uncommitted_.empty()) find_commits(tables, changed);
  known_ = std::move(tables);
  // A command polls once, and so has no use for the search.
  if (connection_.traits().loads_statistics && ++polls_ > 1) {
    search_.get(writes, [&] {
      find_loads(changed);
      return true;
    });
  }
  return changed;
}

// ANALYZE keeps its lock until it commits.
void OutsideChanges::find_commits(const std::map<TableName, Sighting>& tables, std::set<TableName>& changed) {
  std::set<int64_t> locked;
  for (const Row& row :
       connection_.query("SELECT relation FROM pg_locks WHERE mode = 'ShareUpdateExclusiveLock' AND granted AND "
                         "database = (SELECT oid FROM pg_database WHERE datname = current_database())"))
    locked.insert(row.integer(0));
  std::erase_if(uncommitted_, [&](const TableName& name) {
    if (tables.contains(name) && locked.contains(tables.at(name).oid)) return false;
    changed.insert(name);
    return true;
  });
}

// The lists of values count only by their sizes, because reading them would cost ten times as much.
void OutsideChanges::find_loads(std::set<TableName>& changed) {
  std::map<TableName, std::string> hashes;
  for (const auto& [name, table] : known_) hashes[name] = "none";
  for (const Row& row : connection_.query(R"(
      SELECT schemaname, tablename, sum(hash_record((attname, null_frac, n_distinct, avg_width, correlation, most_common_freqs,
                                                     pg_column_size(most_common_vals), pg_column_size(histogram_bounds))))
      FROM pg_stats WHERE schemaname NOT IN ('pg_catalog', 'information_schema') GROUP BY 1, 2)"))
    hashes[{row.text(0), row.text(1)}] = row.text(2);
  for (const auto& [name, hash] : std::exchange(hashes_, std::move(hashes))) {
    if (!hash.empty() && hashes_.contains(name) && hashes_.at(name) != hash) changed.insert(name);
  }
}

}  // namespace histkeeper
