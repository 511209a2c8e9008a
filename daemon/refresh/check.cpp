#include <algorithm>

#include "daemon/jobs.h"
#include "daemon/refresh/sample_keeper.h"
#include "stats/compare/drift.h"

namespace histkeeper {
namespace {

// A twentieth of a refresh's rows, on a fifth of its pages. It sees a new value that holds 0.5% of the rows.
constexpr int kProbeRows = 1600;
constexpr int kProbeBlocks = 32;
// While shares are on the move, telling 2% from 3% takes a larger probe, which every other check gets.
constexpr int kMovingFactor = 4;

SampleBuffer probe(Ledger& ledger, const Columns& columns, uint64_t seed) {
  const TableState& table = ledger.table();
  // Where the key's ends account for the changes, the kept sample tells more than a probe, and for less.
  if (table.appending && columns == ledger.wanted()) {
    auto kept = SampleKeeper(ledger, seed).extended();
    if (kept && kept->explains_last_changes) return std::move(kept->sample);
  }
  const int scale = table.moving && table.checks % 2 == 1 ? kMovingFactor : 1;
  return ledger.context().server.sample(
      ledger.info(), columns,
      {.rows = kProbeRows * scale,
       .blocks = kProbeBlocks * scale,
       .seed = seed,
       .recent_rows = std::max(static_cast<double>(table.changed), table.rows / 100)});
}

}  // namespace

std::string check_drift(Ledger& ledger, uint64_t seed) {
  TableState& table = ledger.table();
  Server& server = ledger.context().server;
  Columns columns = ledger.wanted();
  std::erase_if(columns, [&](const Column* column) { return ledger.state(*column).version == 0; });
  std::string finding = "no drift";
  try {
    const SampleBuffer sample = columns.empty() ? SampleBuffer() : probe(ledger, columns, seed);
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
