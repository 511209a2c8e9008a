#pragma once

#include <map>

#include "base/interface.h"
#include "collectors/statistics.h"
#include "stats/keys/figures.h"
#include "stats/keys/rows_per_key.h"

namespace histkeeper {

// What the optimizer has of one index.
struct IndexReading {
  std::vector<double> rows_per_key;  // of each prefix; 0 where it has none
  Figures stored;                    // empty if this account may not read them
  bool overrides_engine = false;     // the storage engine's own count has no effect while those are stored
  bool is_unread = false;            // the optimizer has yet to reread them
};

// By the index's name. The table's rows go by the empty name, as one prefix: they are what a key of no columns finds.
using IndexReadings = std::map<std::string, IndexReading>;

struct MeasureRequest {
  uint64_t seed = 0;
  double most_scanned_bytes = 0;
  bool exact = false;  // count the keys even where the optimizer seems right
};

struct IndexMeasurement {
  std::vector<RowsPerKey> prefixes;
  Obstacle obstacle;  // why there are none; it quotes no value
};

// The key is the index's name, which is empty for the row count.
using IndexMeasurements = std::map<std::string, IndexMeasurement>;

// What a DBA can do so that a figure stays true without histkeeper.
struct LastingCure {
  std::string cause;
  std::string sql;  // empty if no statement would do
  double expected_error = 1;
};

// The statistics of those indexes that have `parts`. Only keeper/install stores any.
class IndexStatistics : public Interface {
 public:
  virtual IndexReadings read(const TableInfo& table) = 0;
  // What is stored for each index, also for a hidden one. Unlike `read`, it throws if this account may not see that.
  virtual std::map<std::string, Figures> stored(const TableInfo& table) = 0;
  // Finds the truth. It takes more trouble where that seems far from what the optimizer has.
  virtual IndexMeasurements measure(const TableInfo& table, const IndexReadings& believed,
                                    const MeasureRequest& request) = 0;

  // Whether RowCounts::recount renews them from a few pages, and holds no client up.
  virtual bool can_recount(const TableInfo& table) const = 0;
  // Whether the storage engine overwrites what was stored whenever it counts anew.
  virtual bool is_lost_by_recounts() const = 0;
  // While it may have queued such a count: a text that changes with each.
  virtual std::optional<std::string> recount_in_queue(const TableInfo& /*table*/) { return std::nullopt; }
  // Why figures cannot be stored, or could not be taken back now.
  virtual Obstacle storing_obstacle(const TableInfo& table, const LoadOptions& load, const FlushOptions& flush) = 0;
  // The cells that give the optimizer these rows per key, just as `read` would find them.
  virtual Figures figures_for(const TableInfo& table, const Index& index, const std::vector<double>& rows_per_key) = 0;
  // Other cells stay as they are. The optimizer sees them after Statistics::flush.
  virtual void store(const TableInfo& table, const Index& index, const Figures& figures,
                     const LoadOptions& options) = 0;

  // For an index whose figures are too low by that factor, which is below 1 where they are too high. Null stands for
  // the table's rows.
  virtual LastingCure lasting_cure(const TableInfo& table, const Index* index, const IndexReading& reading,
                                   double shortfall) = 0;
  // What an administrator can run when a withdrawal is blocked.
  virtual std::string unblocking_sql(const TableName& table, const std::string& index) = 0;
};

}  // namespace histkeeper
