#include "keeper/refresh/costs.h"

#include <algorithm>
#include <cmath>

namespace histkeeper {
namespace {

// These are from bench/run sampler.
constexpr double kMapCost = 800'000;
constexpr double kFineProbesCost = 500'000;
// Of an ANALYZE that samples pages. One that reads every row also sorts a part of them.
constexpr double kSampledAnalyzeCost = 1'000'000;
constexpr double kFullAnalyzeFactor = 1.5;
// MySQL's, for reading or storing a histogram of 256 buckets, and for one value in its own ANALYZE.
constexpr double kHistogramCost = 700;
constexpr double kAnalyzedValueCost = 2;
// histkeeper's histograms are better than the server's, they can be judged, and its reads give way to other clients.
// That is worth this factor.
constexpr double kOwnHistogramPremium = 10;

}  // namespace

Costs::Costs(const TableRecord& record)
    : scan(may_scan(record.info(), record.context().policy.most_scanned_bytes()) ? scan_cost(record.info()) : INFINITY),
      own_analyze(record.context().server.statistics->traits().analyze_reads_all
                      ? kFullAnalyzeFactor * scan_cost(record.info())
                      : kSampledAnalyzeCost),
      map(kMapCost),
      fine_probes(kFineProbesCost),
      most_worthwhile_scan(record.context().server.statistics->traits().analyze_reads_all
                               ? INFINITY
                               : kOwnHistogramPremium * own_analyze) {}

bool prefers_analyze_to_loads(TableRecord& record, size_t loads) {
  const JobContext& context = record.context();
  // A table that is never free may be locked for one load at a time, but not for so long an ANALYZE.
  const bool needs_lock = context.stall.allowed > Duration::zero() && record.table().failure.deferrals > 0;
  if (!context.server.statistics->traits().rereads_at_each_load || needs_lock) return false;
  const auto changed = static_cast<double>(loads);
  const auto before = static_cast<double>(std::ranges::count_if(
      record.info().columns, [&](const Column& column) { return record.state(column).version != 0; }));
  const double after = std::max(before, changed);
  const double by_loads = changed * (before + after) / 2 * kHistogramCost;
  const double by_analyze = (changed * record.table().rows * kAnalyzedValueCost) + ((changed + after) * kHistogramCost);
  return by_loads > kOwnHistogramPremium * by_analyze;
}

}  // namespace histkeeper
