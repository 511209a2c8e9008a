#include "keeper/refresh/full_sample.h"

#include "keeper/refresh/costs.h"

#include <algorithm>
#include <cmath>

namespace histkeeper {
namespace {

// The server's own ANALYZE reads a few hundred pages at most, so a sample with this many blocks is already finer.
constexpr size_t kFineBlocks = 500;
// A key of several columns takes three times the probes, and other columns cycle with its parts and need as many again.
constexpr double kCompositeFactor = 6;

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

std::vector<Column> as_sampled(const TableRecord& record, const Columns& columns) {
  const OptimizerModel model = record.context().server.statistics->traits().optimizer;
  std::vector<Column> sampled;
  for (const Column* column : columns) {
    sampled.push_back(*column);
    if (is_cut_by(model, column->type)) sampled.back().type.max_length = kLongerCharacters;
  }
  return sampled;
}

SampleBuffer draw_full_sample(TableRecord& record, SampleRequest request, const std::function<bool()>& recount) {
  Server& server = record.context().server;
  const TableInfo& table = record.info();
  const Costs costs(record);
  if (std::isfinite(costs.scan))
    request.scan_below = std::min(costs.own_analyze, table.key.size() > 1 ? kCompositeFactor * costs.map : costs.map);
  const std::vector<Column> sampled = as_sampled(record, record.wanted());
  const Columns columns = pointers_to(sampled);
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
    const Costs now(record);
    if (!std::isfinite(now.scan)) throw NotSampleable(obstacle + ", and the table is larger than max_scan_mb");
    if (!now.prefers_scan_to_analyze()) throw NotSampleable(obstacle + ", and a scan would cost far more");
    return server.sampler->scan(table, columns, request);
  });
  sample.why_scanned = obstacle;
  return sample;
}

bool is_small(const TableRecord& record) {
  const Costs costs(record);
  const bool needs_map = !record.context().store.key_map(record.table().id).empty();
  return scan_cost(record.info()) < costs.fine_probes + (needs_map ? costs.map : 0);
}

std::optional<SampleBuffer> draw_closer_sample(TableRecord& record, const Columns& columns, const SampleLayout& first,
                                               bool was_extended, uint64_t seed) {
  Server& server = record.context().server;
  const int rows = record.context().policy.sample_rows;
  const SampleRequest request{.rows = rows,
                              .blocks = std::max(1, rows / kCloserBlockRows),
                              .seed = seed + 1,
                              .key_map = record.context().store.key_map(record.table().id)};
  const std::vector<Column> sampled = as_sampled(record, columns);
  try {
    if (first.random_blocks || (!was_extended && is_small(record) && std::isfinite(Costs(record).scan)))
      return server.sampler->scan(record.info(), pointers_to(sampled), request);
    if (first.blocks.size() < kFineBlocks || server.statistics->traits().analyze_reads_all)
      return server.sampler->sample(record.info(), pointers_to(sampled), request);
  } catch (const NotSampleable&) {
    return std::nullopt;
  }
  return std::nullopt;
}

}  // namespace histkeeper
