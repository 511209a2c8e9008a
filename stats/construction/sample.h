// A block sample: runs of neighbouring rows, each with its estimated place among all rows of the table.
// A row stands for itself and for a part of the unread rows up to halfway to the next block.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "stats/construction/sorted_column.h"
#include "stats/value.h"

namespace histkeeper {

struct Block {
  size_t rows = 0;
  double start = 0;       // rows of the table before this block
  double row_weight = 0;  // only where blocks were drawn at random
};

struct SampleLayout {
  std::vector<Block> blocks;  // in table order
  double table_rows = 0;
  bool random_blocks = false;  // rather than spread evenly over the table

  size_t sampled_rows() const;
  bool is_whole_table() const { return static_cast<double>(sampled_rows()) >= table_rows; }
  // Unread rows between a block and the one before it; `block` may be one past the last.
  double gap_before(size_t block) const;
  // How many rows of the table each sampled row stands for.
  std::vector<double> row_weights() const;
};

// The shares of the table that a sampled column stands for.
struct SampledShares {
  std::vector<double> by_row;
  std::vector<double> by_rank;
  double nulls = 0;

  SampledShares(const SampleLayout& layout, const RankedSample& sample);
};

// How a column relates to the order in which rows are stored.
struct Clustering {
  bool clustered = false;  // rows of one block resemble each other
  int direction = 0;       // +1 or -1 where values follow the storage order, else 0
  size_t runs = 1;         // stretches over which they do so
  // Shares of the column's variance: that between blocks, and that between neighbouring blocks. Evenly spread probes
  // trace a slow trend well, so only the second is noise.
  double between_blocks = 0;
  double between_neighbours = 0;
};
Clustering measure_clustering(const SampleLayout& layout, const Ranks& rows);

}  // namespace histkeeper
