#include "keeper/refresh/sorted_sample.h"

namespace histkeeper {

std::optional<ComparedColumn> sort_for_comparison(const TableRecord& record, const Column& column,
                                                  const SampleBuffer& sample, size_t index) {
  Server& server = record.context().server;
  SampledCells read = sample.column(index);
  if (!server.sampler->is_comparable(column, read.cells)) return std::nullopt;
  bool is_cut = false;
  if (is_cut_by(server.statistics->traits().optimizer, column.type)) {
    for (auto& cell : read.cells) {
      if (!cell || cell->size() <= column.type.max_length) continue;
      const std::string_view seen = first_characters(*cell, column.type.max_length);
      is_cut = is_cut || seen.size() < cell->size();
      cell = seen;
    }
  }
  std::optional<Histogram> installed = record.current(column);
  SortedColumn sorted = server.catalog->sort(column, read.cells, installed ? installed->bounds() : Strings{});
  return ComparedColumn{std::move(sorted), is_cut, std::move(installed)};
}

void SortedColumns::keep(const std::string& name, ComparedColumn column) {
  constexpr size_t kMostSize = 600'000;
  size_ += column.sorted.rows() + column.sorted.distinct_values();
  if (size_ <= kMostSize) columns_.insert_or_assign(name, std::move(column));
}

std::optional<ComparedColumn> SortedColumns::take(const std::string& name) {
  auto kept = columns_.extract(name);
  return kept ? std::optional(std::move(kept.mapped())) : std::nullopt;
}

}  // namespace histkeeper
