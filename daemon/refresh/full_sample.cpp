#include "daemon/refresh/full_sample.h"

#include <algorithm>

namespace histkeeper {
namespace {

// What InnoDB stores for the narrowest row; a server that has not measured a table reports 0.
constexpr double kLeastRowBytes = 25;

// Draws once more, after a recount, if the server's row count has misled the first try.
SampleBuffer with_true_row_count(Ledger& ledger, const std::function<SampleBuffer()>& draw) {
  Server& server = ledger.context().server;
  try {
    return draw();
  } catch (const StaleRowCount&) {
    if (!server.needs_recount(ledger.info())) throw;
  }
  server.require_writable();
  ledger.recount();
  return draw();
}

}  // namespace

SampleBuffer draw_full_sample(Ledger& ledger, const SampleRequest& request) {
  Server& server = ledger.context().server;
  const TableInfo& table = ledger.info();
  const Columns columns = ledger.wanted();
  std::string obstacle;
  try {
    return with_true_row_count(ledger, [&] { return server.sample(table, columns, request); });
  } catch (const NotSampleable& error) {
    obstacle = error.what();
  }
  SampleBuffer sample = with_true_row_count(ledger, [&] {
    if (table.rows * std::max(table.row_bytes, kLeastRowBytes) >= ledger.context().policy.max_scan_mb * 1e6)
      throw NotSampleable(obstacle + ", and the table is larger than max_scan_mb");
    return server.scan(table, columns, request.rows);
  });
  sample.plan += ", as " + obstacle;
  return sample;
}

}  // namespace histkeeper
