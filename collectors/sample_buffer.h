// The rows of a sample, block by block. Past a few megabytes they go to a private temporary file, so that memory
// stays flat however wide the table is.
#pragma once

#include <cstdio>
#include <memory>
#include <string>
#include <vector>

#include "stats/construction/sample.h"

namespace histkeeper {

struct SampleBlock {
  Block block;
  // Positions of the leading key column in the first and last row; 0 where it has none.
  long double first_key = 0;
  long double last_key = 0;
  Strings columns;  // packed cells, or where in the file they are
  bool spilled = false;
};

// Appends to one packed column of a block.
void pack_cell(std::string& packed, std::optional<std::string_view> cell);
CellViews unpack_cells(std::string_view packed, size_t expected_cells = 0);

// One column of a sample.
struct SampledCells {
  std::unique_ptr<const std::string> packed;
  CellViews cells;  // they point into that
};

class SampleBuffer {
 public:
  std::vector<SampleBlock> blocks;
  double table_rows = 0;
  bool random_blocks = false;
  bool independent_rows = false;  // each row was drawn by itself, and blocks only pack them
  bool keyed = false;             // blocks ascend by their key positions, so the sample can be extended
  std::string plan;               // how it was drawn, for people
  Obstacle why_scanned;           // where the table could not be sampled through its key
  std::string key_map;            // what the sampler has learned of the key, for the next request

  void add(SampleBlock block);
  size_t rows() const;
  bool is_whole_table() const { return static_cast<double>(rows()) >= table_rows; }
  SampleLayout layout() const;
  SampledCells column(size_t index) const;
  // The numbers of the rows, in the order in which the rows lie in storage. It is empty unless the sampler has added
  // the rows' places as a further column, after the table's `columns`.
  Ranks storage_order(size_t columns) const;
  size_t bytes() const { return bytes_; }
  bool in_memory() const { return !file_; }

 private:
  size_t bytes_ = 0;
  std::shared_ptr<std::FILE> file_;  // copies share it, which is safe as it is only appended to
};

}  // namespace histkeeper
