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
  SampleBudget budget{record.context().policy.most_scanned_bytes(), costs.most_worthwhile_scan};
  budget.recount = [&] { return recount() ? std::optional(record.info().rows) : std::nullopt; };
  budget.on_counted = [&](double rows) { record.set_server_rows(rows); };
  SampleBuffer sample = server.sampler->draw(table, columns, request, budget);
  if (!sample.why_scanned && sample.key_map != request.key_map) store.keep_key_map(record.table().id, sample.key_map);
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
  const bool scans = first.random_blocks || (!was_extended && is_small(record) && std::isfinite(Costs(record).scan));
  if (!scans && first.blocks.size() >= kFineBlocks && !server.statistics->traits().analyze_reads_all)
    return std::nullopt;
  const SampleBudget only_scan{.most_scanned_bytes = record.context().policy.most_scanned_bytes(),
                               .skips_probes = true};
  try {
    return server.sampler->draw(record.info(), pointers_to(sampled), request, scans ? only_scan : SampleBudget{});
  } catch (const NotSampleable&) {
    return std::nullopt;
  }
}

}  // namespace histkeeper
