#pragma once

#include <algorithm>
#include <cmath>
#include <functional>
#include <map>

#include "base/interface.h"
#include "collectors/sample_buffer.h"
#include "stats/table.h"

namespace histkeeper {

struct SampleRequest {
  enum class Part : uint8_t { All, Head, After };

  int rows = 30'000;
  int blocks = 200;
  uint64_t seed = 0;
  bool for_building = false;  // rather than for a check, which wants few pages
  Part part = Part::All;
  long double after_key = 0;  // Part::After takes the rows above this position of the leading key column
  double recent_rows = 0;     // about how many rows may be new; with Part::After, how many lie above the key
  // Below this `scan_cost`, `sample` refuses a table whose key would need a map, and has no end to extend the sample
  // at.
  double scan_below = 0;
  std::string key_map;  // from the table's last full sample
};

// What InnoDB stores for the narrowest row; a server that has not measured a table reports 0.
constexpr double kLeastRowBytes = 25;

// A scan may read fewer rows of the table than this. `most_bytes` is the policy's max_scan_mb, and may be infinite.
inline double scannable_rows(const TableInfo& table, double most_bytes) {
  constexpr double kMoreThanAnyTable = 1e15;
  return std::min(std::floor(most_bytes / std::max(table.row_bytes, kLeastRowBytes)), kMoreThanAnyTable);
}
// The one rule for when histkeeper may read a whole table.
inline bool may_scan(const TableInfo& table, double most_bytes) {
  return table.rows < scannable_rows(table, most_bytes);
}

// The server's work for a scan, as a number of narrow rows. It doubles with about this many more bytes to a row.
inline double scan_cost(const TableInfo& table) {
  constexpr double kBytesPerRowCost = 400;
  return table.rows * (1 + (table.row_bytes / kBytesPerRowCost));
}

// The table cannot be sampled without bias; the text says why.
class NotSampleable : public Error {
 public:
  using Error::Error;
};

// The table cannot be sampled because the server's row count is far too low.
class StaleRowCount : public NotSampleable {
 public:
  StaleRowCount() : NotSampleable("the server's row count is far too low") {}
};

// What a sample may cost beyond its probes. By default that is nothing, and a table that cannot be probed is refused.
struct SampleBudget {
  // With this, a table that cannot be probed is scanned if `may_scan` allows it. Its rows may be counted too.
  std::optional<double> most_scanned_bytes;
  double most_scan_cost = INFINITY;  // in the unit of `scan_cost`
  bool skips_probes = false;         // it is known that only a scan will do
  // Where the server's row count is far too low, this may have the server count anew, and returns the new count.
  std::function<std::optional<double>()> recount = [] { return std::nullopt; };
  // Otherwise histkeeper counts the rows itself, and tells this.
  std::function<void(double rows)> on_counted = [](double /*rows*/) {};
};

// Reads rows. The same seed draws the same rows from the same table.
class Sampler : public Interface {
 public:
  // Every sample is drawn through this, which chooses between `sample` and `scan`. Throws NotSampleable.
  SampleBuffer draw(const TableInfo& table, const Columns& columns, const SampleRequest& request,
                    const SampleBudget& budget = {});
  // From now on, `draw` answers a request that it has had before from memory, whatever the seed. It is for a command,
  // which wants to know the table as it is now, and never for the daemon.
  void remember_samples() { remembers_ = true; }

  // Probes the table. Throws NotSampleable.
  virtual SampleBuffer sample(const TableInfo& table, const Columns& columns, const SampleRequest& request) = 0;
  // Reads every row, to draw about `request.rows` at random. Throws NotSampleable.
  virtual SampleBuffer scan(const TableInfo& table, const Columns& columns, const SampleRequest& request) = 0;
  // Stops at `most`.
  virtual double count_rows(const TableName& table, double most) = 0;
  // Whether a sample shows the values of this column as its histogram has them.
  virtual bool is_comparable(const Column& /*column*/, const CellViews& /*sampled*/) { return true; }
  // The smallest and largest value, where an index has them at hand.
  virtual Strings extremes(const TableInfo& /*table*/, const Column& /*column*/) { return {}; }

 private:
  bool remembers_ = false;
  std::map<std::string, SampleBuffer> remembered_;  // by the table, the columns and the request
  size_t remembered_bytes_ = 0;
};

}  // namespace histkeeper
