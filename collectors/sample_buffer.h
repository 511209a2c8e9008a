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
Cells unpack_cells(std::string_view packed);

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
  SampleLayout layout() const;
  Cells column(size_t index) const;
  // Where the rows lie in storage, which a sampler may add after the last of so many columns; otherwise empty.
  Cells places(size_t columns) const {
    return blocks.empty() || blocks.front().columns.size() <= columns ? Cells{} : column(columns);
  }
  bool in_memory() const { return !file_; }

 private:
  struct Close {
    void operator()(std::FILE* file) const { std::fclose(file); }
  };

  size_t bytes_ = 0;
  std::unique_ptr<std::FILE, Close> file_;
};

}  // namespace histkeeper
