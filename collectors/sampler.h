#pragma once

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

// Reads rows. The same seed draws the same rows from the same table.
class Sampler : public Interface {
 public:
  // Throws NotSampleable.
  virtual SampleBuffer sample(const TableInfo& table, const Columns& columns, const SampleRequest& request) = 0;
  // Reads every row, to draw about `request.rows` at random: for a table that `sample` refuses. Throws NotSampleable.
  virtual SampleBuffer scan(const TableInfo& table, const Columns& columns, const SampleRequest& request) = 0;
  // Stops at `most`.
  virtual double count_rows(const TableName& table, double most) = 0;
  // Whether a sample shows the values of this column as its histogram has them.
  virtual bool is_comparable(const Column& /*column*/, const CellViews& /*sampled*/) { return true; }
  // The smallest and largest value, where an index has them at hand.
  virtual Strings extremes(const TableInfo& /*table*/, const Column& /*column*/) { return {}; }
};

}  // namespace histkeeper
