#include "collectors/sample_buffer.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "base/file.h"

namespace histkeeper {
namespace {

constexpr size_t kMemoryBytes = size_t{8} << 20U;

struct FileExtent {
  int64_t offset = 0;
  uint32_t size = 0;
};

[[noreturn]] void fail_spill() { throw Error("cannot keep the sample in a temporary file: " + last_system_error()); }

}  // namespace

// A cell is its length plus one (0 for NULL), seven bits a byte, and then its bytes.
void pack_cell(std::string& packed, std::optional<std::string_view> cell) {
  size_t header = cell ? cell->size() + 1 : 0;
  for (; header >= 128; header /= 128) packed += static_cast<char>(128 + (header % 128));
  packed += static_cast<char>(header);
  if (cell) packed += *cell;
}

CellViews unpack_cells(std::string_view packed, size_t expected_cells) {
  CellViews cells;
  cells.reserve(expected_cells);
  while (!packed.empty()) {
    size_t header = 0;
    size_t byte = 128;
    for (size_t unit = 1; byte >= 128 && !packed.empty(); unit *= 128, packed.remove_prefix(1)) {
      byte = static_cast<unsigned char>(packed.front());
      header += byte % 128 * unit;
    }
    if (header > packed.size() + 1) throw Error("a packed sample is cut short");
    cells.push_back(header == 0 ? std::nullopt : std::optional(packed.substr(0, header - 1)));
    packed.remove_prefix(header == 0 ? 0 : header - 1);
  }
  return cells;
}

void SampleBuffer::add(SampleBlock block) {
  for (std::string& packed : block.columns) {
    bytes_ += packed.size();
    packed.shrink_to_fit();
  }
  block.spilled = bytes_ > kMemoryBytes;
  if (block.spilled) {
    if (std::FILE* opened = file_ ? nullptr : std::tmpfile())
      file_.reset(opened, [](std::FILE* file) { std::fclose(file); });
    if (!file_ || std::fseek(file_.get(), 0, SEEK_END) != 0) fail_spill();
    for (std::string& packed : block.columns) {
      const FileExtent extent{std::ftell(file_.get()), static_cast<uint32_t>(packed.size())};
      if (std::fwrite(packed.data(), 1, packed.size(), file_.get()) != packed.size()) fail_spill();
      std::string place(sizeof extent.offset + sizeof extent.size, '\0');  // short enough to need no allocation
      std::memcpy(place.data(), &extent, place.size());
      packed.swap(place);
    }
  }
  blocks.push_back(std::move(block));
}

size_t SampleBuffer::rows() const {
  size_t rows = 0;
  for (const SampleBlock& stored : blocks) rows += stored.block.rows;
  return rows;
}

SampleLayout SampleBuffer::layout() const {
  SampleLayout result{.table_rows = table_rows, .random_blocks = random_blocks};
  for (const SampleBlock& stored : blocks) result.blocks.push_back(stored.block);
  if (!independent_rows) return result;
  const size_t rows = result.sampled_rows();
  SampleLayout single_rows{.table_rows = table_rows, .random_blocks = true};
  const double weight = table_rows / static_cast<double>(std::max<size_t>(rows, 1));
  single_rows.blocks.reserve(rows);
  double start = 0;
  for (const Block& block : result.blocks) {
    const double own = block.row_weight > 0 ? block.row_weight : weight;
    for (size_t row = 0; row < block.rows; ++row)
      single_rows.blocks.push_back({1, std::exchange(start, start + own), own});
  }
  return single_rows;
}

Ranks SampleBuffer::storage_order(size_t columns) const {
  if (blocks.empty() || blocks.front().columns.size() <= columns) return {};
  std::vector<std::pair<int64_t, uint32_t>> places;
  for (const SampledCells read = column(columns); const auto& cell : read.cells)
    places.emplace_back(parse_number<int64_t>(cell.value_or("")).value_or(0), places.size());
  std::ranges::stable_sort(places);
  Ranks order;
  for (const auto& [place, row] : places) order.push_back(row);
  return order;
}

SampledCells SampleBuffer::column(size_t index) const {
  size_t bytes = 0;
  for (const SampleBlock& stored : blocks) bytes += stored.columns.at(index).size();
  std::string packed;
  packed.reserve(bytes);
  for (const SampleBlock& stored : blocks) {
    const std::string& part = stored.columns.at(index);
    if (!stored.spilled) {
      packed += part;
      continue;
    }
    FileExtent extent;
    std::memcpy(static_cast<void*>(&extent), part.data(), part.size());
    packed.resize(packed.size() + extent.size);
    if (std::fseek(file_.get(), extent.offset, SEEK_SET) != 0 ||
        std::fread(&packed[packed.size() - extent.size], 1, extent.size, file_.get()) != extent.size) {
      fail_spill();
    }
  }
  SampledCells read{std::make_unique<const std::string>(std::move(packed))};
  read.cells = unpack_cells(*read.packed, rows());
  return read;
}

}  // namespace histkeeper
