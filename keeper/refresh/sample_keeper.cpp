#include "keeper/refresh/sample_keeper.h"

#include <fmt/format.h>

#include <algorithm>

#include "keeper/refresh/full_sample.h"

namespace histkeeper {
namespace {

// 150 rows lie on one or two pages. Smaller blocks would place time ranges better, but read more pages when cold.
constexpr int kRowsPerProbe = 150;
// Fewer would not show how a column follows the key, however small `sample_rows` is.
constexpr int kFewestProbes = 32;
// A sample kept in another format is ignored.
constexpr int kKeptSampleFormat = 6;

}  // namespace

SampleKeeper::SampleKeeper(TableRecord& record, uint64_t seed)
    : record_(record),
      context_(record.context()),
      table_(record.table()),
      columns_(record.wanted()),
      seed_(seed),
      signature_(digest(fmt::format("{} {} {} {} {}", kKeptSampleFormat, record.info().signature(),
                                    table_.last_poll.identity, context_.policy.sample_rows,
                                    join(columns_, "\n", [](const Column* column) { return column->name; })))) {}

SampleRequest SampleKeeper::request_for(double rows, bool fine) const {
  return {.rows = static_cast<int>(rows),
          .blocks = std::max(1, static_cast<int>(rows) / (fine ? kCloserBlockRows : kRowsPerProbe)),
          .seed = seed_,
          .for_building = true};
}

SampleRequest SampleKeeper::full_request(bool fine) const {
  SampleRequest request = request_for(context_.policy.sample_rows, fine);
  request.blocks = std::max(request.blocks, kFewestProbes);
  return request;
}

std::optional<KeptSample> SampleKeeper::extended() {
  if (!context_.policy.incremental || table_.changes.maybe_uncounted) return std::nullopt;
  auto kept = deserialize_kept_sample(context_.store.kept_sample(table_.id), signature_);
  if (!kept || kept->sample.blocks.empty()) return std::nullopt;
  const auto changed = static_cast<double>(table_.changes.total - kept->total_changed);
  const double share = changed / kept->sample.table_rows;
  if (share > 0.5 || changed == 0) return std::nullopt;
  SampleRequest part = request_for(std::max<double>(kRowsPerProbe, context_.policy.sample_rows * share), kept->fine);
  const std::vector<Column> sampled = as_sampled(record_, columns_);
  try {
    part.part = SampleRequest::Part::Head;
    SampleBuffer head = context_.server.sampler->draw(record_.info(), pointers_to(sampled), part);
    part.part = SampleRequest::Part::After;
    part.after_key = kept->sample.blocks.back().last_key;
    part.recent_rows = changed;
    SampleBuffer appended = context_.server.sampler->draw(record_.info(), pointers_to(sampled), part);
    kept->rows_read = static_cast<int64_t>(head.rows() + appended.rows());
    const int blocks = full_request(kept->fine).blocks;
    return extend(std::move(*kept), std::move(head), std::move(appended), table_.changes.total, blocks);
  } catch (const NotSampleable&) {
    return std::nullopt;
  }
}

KeptSample SampleKeeper::start_from(SampleBuffer sample, bool fine) const {
  return {.signature = signature_, .total_changed = table_.changes.total, .fine = fine, .sample = std::move(sample)};
}

void SampleKeeper::keep(const KeptSample& kept) const {
  context_.store.keep_sample(table_.id, context_.policy.incremental ? serialize(kept) : StoredSample{},
                             context_.clock.now());
}

}  // namespace histkeeper
