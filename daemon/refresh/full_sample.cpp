#include "daemon/refresh/full_sample.h"

#include <algorithm>
#include <cmath>

namespace histkeeper {
namespace {

// The statements that map a key and probe it cost the server about as much as a scan of this many narrow rows.
constexpr double kMapCost = 800'000;
// A server that samples pages spends on its ANALYZE what a scan of this many narrow rows takes.
constexpr double kSampledAnalyzeCost = 1'000'000;
// That ANALYZE reads a few hundred pages at most, so a sample with this many blocks is already finer.
constexpr size_t kFineBlocks = 500;

double scannable_rows(const TableRecord& record) {
  return std::floor(record.context().policy.most_scanned_bytes() / std::max(record.info().row_bytes, kLeastRowBytes));
}

bool may_scan(const TableRecord& record) { return record.info().rows < scannable_rows(record); }

double affordable_scan(const TableRecord& record) {
  if (!may_scan(record)) return 0;
  return record.context().server.statistics->traits().analyze_reads_all ? INFINITY : kSampledAnalyzeCost;
}

// Draws once more if the server's row count has misled the first try. Where the server is not to count anew, histkeeper
// counts for itself, up to the size of a table that it may scan.
SampleBuffer with_true_row_count(TableRecord& record, const std::function<bool()>& recount,
                                 const std::function<SampleBuffer()>& draw) {
  try {
    return draw();
  } catch (const StaleRowCount&) {
    if (!recount()) {
      const double most = scannable_rows(record);
      const double rows = record.context().server.sampler->count_rows(record.table().name, most);
      if (rows >= most) throw;
      record.set_server_rows(rows);
    }
  }
  return draw();
}

}  // namespace

Column as_scanned(const TableRecord& record, Column column) {
  if (is_cut_by(record.context().server.statistics->traits().optimizer, column.type))
    column.type.max_length = kLongerCharacters;
  return column;
}

SampleBuffer draw_full_sample(TableRecord& record, SampleRequest request, const std::function<bool()>& recount) {
  // Under a key of several columns, others cycle with its parts, and would need the scan after the probes anyway.
  request.scan_below =
      record.info().key.size() > 1 ? affordable_scan(record) : std::min(affordable_scan(record), kMapCost);
  Server& server = record.context().server;
  const TableInfo& table = record.info();
  const Columns columns = record.wanted();
  Store& store = record.context().store;
  request.key_map = store.key_map(record.table().id);
  std::string obstacle;
  try {
    SampleBuffer sample =
        with_true_row_count(record, recount, [&] { return server.sampler->sample(table, columns, request); });
    if (sample.key_map != request.key_map) store.keep_key_map(record.table().id, sample.key_map);
    return sample;
  } catch (const NotSampleable& error) {
    obstacle = error.what();
  }
  SampleBuffer sample = with_true_row_count(record, recount, [&] {
    if (!may_scan(record)) throw NotSampleable(obstacle + ", and the table is larger than max_scan_mb");
    std::vector<Column> scanned;
    for (const Column* column : columns) scanned.push_back(as_scanned(record, *column));
    return server.sampler->scan(table, pointers_to(scanned), request);
  });
  sample.plan += ", as " + obstacle;
  return sample;
}

std::optional<SampleBuffer> draw_closer_sample(TableRecord& record, const Columns& columns, const SampleLayout& first,
                                               bool was_extended, uint64_t seed) {
  Server& server = record.context().server;
  const TableInfo& table = record.info();
  const int rows = record.context().policy.sample_rows;
  const SampleRequest request{.rows = rows,
                              .blocks = std::max(1, rows / kCloserBlockRows),
                              .seed = seed + 1,
                              .key_map = record.context().store.key_map(record.table().id)};
  const bool longer = std::ranges::any_of(
      columns, [&](const Column* column) { return column->type != table.column(column->name).type; });
  const bool scans = first.random_blocks || (!was_extended && scan_cost(table) < affordable_scan(record));
  try {
    if (scans && !first.is_whole_table()) return server.sampler->scan(table, columns, request);
    if (first.blocks.size() < kFineBlocks || server.statistics->traits().analyze_reads_all)
      return server.sampler->sample(table, columns, request);
    if (longer)
      return server.sampler->sample(table, columns, {.rows = rows, .seed = request.seed, .key_map = request.key_map});
  } catch (const NotSampleable&) {
    return std::nullopt;
  }
  return std::nullopt;
}

}  // namespace histkeeper
