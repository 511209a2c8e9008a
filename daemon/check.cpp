#include <algorithm>

#include "daemon/jobs.h"
#include "stats/drift.h"

namespace histkeeper {
namespace {

// A twentieth of a refresh's rows, on a fifth of its pages. It sees a new value that holds 0.5% of the rows.
constexpr int kProbeRows = 1600;
constexpr int kProbeBlocks = 32;
// While shares are on the move, telling 2% from 3% takes a larger probe.
constexpr int kMovingFactor = 4;

}  // namespace

std::string check_drift(Ledger& ledger, uint64_t seed) {
  TableState& table = ledger.table();
  Server& server = ledger.context().server;
  Columns columns = ledger.wanted();
  std::erase_if(columns, [&](const Column* column) { return ledger.state(*column).version == 0; });
  const int scale = table.moving ? kMovingFactor : 1;
  std::string finding = "no drift";
  try {
    const SampleRequest request{.rows = kProbeRows * scale,
                                .blocks = kProbeBlocks * scale,
                                .seed = seed,
                                .recent_rows = std::max(static_cast<double>(table.changed), table.rows / 100)};
    const SampleBuffer sample = columns.empty() ? SampleBuffer() : server.sample(ledger.info(), columns, request);
    const SampleLayout layout = sample.layout();
    const DriftTest test{.false_alarm_rate = false_alarm_allowance(columns.size(), ++table.checks)};
    double worst = 0;
    for (size_t i = 0; i < columns.size(); ++i) {
      const Column& column = *columns[i];
      const Cells cells = sample.column(i);
      const auto histogram = ledger.current(column);
      if (!histogram || !server.is_comparable(column, cells)) continue;
      const auto drift = find_drift(*histogram, layout, cells, column.type, server.ranker(column), test);
      if (!drift || drift->share <= worst) continue;
      worst = drift->share;
      finding = table.due_reason = column.name + ": " + drift->reason;
    }
  } catch (const NotSampleable& obstacle) {
    finding = std::string("cannot be checked, as ") + obstacle.what();
    if (table.suspected) table.changed = std::max<int64_t>(table.changed, 1);  // so that max_age applies
  }
  table.suspected = false;
  table.changed_at_check = table.changed;
  table.last_check = ledger.context().clock();
  ledger.commit(nullptr);
  return finding;
}

}  // namespace histkeeper
