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
// A scan gives better histograms, which can be judged, and it gives way to other clients. That is worth this factor.
constexpr double kScanPremium = 10;

}  // namespace

Costs::Costs(const TableRecord& record)
    : scan(may_scan(record.info(), record.context().policy.most_scanned_bytes()) ? scan_cost(record.info()) : INFINITY),
      own_analyze(record.context().server.statistics->traits().analyze_reads_all
                      ? kFullAnalyzeFactor * scan_cost(record.info())
                      : kSampledAnalyzeCost),
      map(kMapCost),
      fine_probes(kFineProbesCost),
      most_worthwhile_scan(
          record.context().server.statistics->traits().analyze_reads_all ? INFINITY : kScanPremium * own_analyze) {}

}  // namespace histkeeper
