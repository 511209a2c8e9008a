#include "keeper/plan/queue.h"

#include <algorithm>
#include <cmath>

namespace histkeeper {
namespace {

// Staleness counts by its logarithm. Evidence of harm, such as drift or a missing histogram, outranks any count of
// changes short of seven times the threshold.
constexpr double kEvidencePoints = 1.4;
// Finishing a refresh comes before all but a table 150 times as stale as its threshold.
constexpr double kFlushPoints = 5;
// Cheap refreshes go first, but a cost 50 times as high weighs only as much as one point.
constexpr double kCostWeight = 0.25;
// Waiting this long is worth as much as being e times as stale.
constexpr Duration kWaitPerPoint = std::chrono::minutes(5);

}  // namespace

double priority(const TableState& table, Instant now) {
  const TableState::Plan& plan = table.plan;
  double score = std::log1p(plan.staleness) + (table.pending.refresh ? kEvidencePoints : 0);
  if (plan.action == Action::Flush) score += kFlushPoints;
  if (plan.action == Action::Refresh) score -= kCostWeight * std::log1p(to_seconds(table.upkeep.cost));
  return score + (plan.due_since == kNever ? 0 : to_seconds(now - plan.due_since) / to_seconds(kWaitPerPoint));
}

std::vector<TableName> most_urgent_first(std::vector<const TableState*> tables, Instant now) {
  std::ranges::stable_sort(tables, std::greater(), [&](const TableState* table) { return priority(*table, now); });
  std::vector<TableName> names;
  for (const TableState* table : tables) names.push_back(table->name);
  return names;
}

}  // namespace histkeeper
