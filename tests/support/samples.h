// Block samples of imaginary tables.
#pragma once

#include <functional>
#include <random>

#include "stats/construction/builder.h"

namespace histkeeper::test {

using RowValue = std::function<Cell(int64_t row)>;

struct Drawn {
  SampleLayout layout;
  Cells cells;
};

// The first and last rows, a block in each stratum, and a few more near the end, as the sampler draws them.
inline Drawn draw(int64_t rows, int64_t blocks, int64_t block_rows, const RowValue& value, uint64_t seed = 1) {
  std::mt19937_64 random(seed);
  std::vector<int64_t> starts = {0, rows - block_rows, rows - (rows / 300), rows - (rows / 150), rows - (rows / 75)};
  const int64_t stratum = rows / blocks;
  for (int64_t i = 0; i < blocks; ++i)
    starts.push_back((i * stratum) + static_cast<int64_t>(random() % static_cast<uint64_t>(stratum)));
  std::sort(starts.begin(), starts.end());
  Drawn drawn{{.table_rows = static_cast<double>(rows)}};
  int64_t next = 0;
  for (const int64_t start : starts) {
    if (start < next || (start > rows - (2 * block_rows) && start != rows - block_rows)) continue;
    drawn.layout.blocks.push_back({static_cast<size_t>(block_rows), static_cast<double>(start)});
    for (next = start; next < start + block_rows; ++next) drawn.cells.push_back(value(next));
  }
  return drawn;
}

inline Drawn whole(Cells cells) { return {{{{cells.size(), 0}}, static_cast<double>(cells.size())}, std::move(cells)}; }

// A number from 0 to 1 that depends only on the row.
inline double scattered(int64_t row, uint64_t salt = 0) {
  uint64_t bits = (static_cast<uint64_t>(row) + (salt << 40U) + 1) * 0x9E3779B97F4A7C15;
  for (int round = 0; round < 2; ++round) bits = (bits ^ (bits >> 31U)) * 0xBF58476D1CE4E5B9;
  return static_cast<double>(bits >> 11U) / 0x1p53;
}

inline Cell whole_number(double value) { return std::to_string(static_cast<int64_t>(value)); }

inline ValueType integers() { return {.data_type = DataType::Int}; }

inline SortedColumn sorted(const Cells& cells, const ValueType& type = integers()) {
  return {views_of(cells), type, local_ranker(type)};
}

inline Histogram build(const Drawn& drawn, const ValueType& type = integers(), const BuildOptions& options = {}) {
  return build_histogram(drawn.layout, sorted(drawn.cells, type), options);
}

}  // namespace histkeeper::test
