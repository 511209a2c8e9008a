#include "report/figure_changes.h"

#include <algorithm>

#include "report/shifts.h"

namespace histkeeper {
namespace {

// By statistic, newest first.
std::map<StatisticId, std::vector<Period>> periods_of_figures(Store& store, int64_t table_id) {
  std::map<StatisticId, std::vector<Period>> periods;
  for (Period& period : store.periods(table_id)) {
    if (!period.statistic.is_histogram()) periods[period.statistic].push_back(std::move(period));
  }
  return periods;
}

}  // namespace

std::string FigureChangeReport::text() const {
  if (period.start == Period::Start::Dropped) return "dropped or hidden";
  if (period.is_unread()) return "stored, and not yet reread by the optimizer";
  const Shift shift = earlier ? shift_between(*earlier, period) : Shift{};
  if (shift.factor >= kWorthLoading) return shift.text;
  const std::string rows = join(period.prefixes.items, ", ", [](const KeyPrefix& prefix) {
    return format_count(prefix.believed) +
           (prefix.columns.empty() ? " rows" : " rows per key of (" + prefix.columns + ")");
  });
  if (period.start == Period::Start::Added) return rows.empty() ? "added" : "added, with " + rows;
  return period.start == Period::Start::Found ? "first seen, with " + rows : "renewed, with " + rows;
}

std::vector<FigureChangeReport> figure_changes(Store& store, int64_t table_id) {
  std::vector<FigureChangeReport> changes;
  for (const auto& [id, periods] : periods_of_figures(store, table_id)) {
    for (size_t i = 0; i < periods.size(); ++i) {
      if (periods[i].start == Period::Start::Found && periods[i].prefixes.items.empty()) continue;
      changes.push_back({periods[i], i + 1 < periods.size() ? std::optional(periods[i + 1]) : std::nullopt});
    }
  }
  return changes;
}

std::vector<FigureChangeReport> figure_changes(Store& store, int64_t table_id, Instant earlier, Instant later) {
  std::vector<FigureChangeReport> changes;
  for (const auto& [id, periods] : periods_of_figures(store, table_id)) {
    const auto from = std::ranges::find_if(periods, [&](const Period& period) { return period.covers(earlier); });
    const auto to = std::ranges::find_if(periods, [&](const Period& period) { return period.covers(later); });
    if (to == periods.end() || from == to || (from == periods.end() && to->start == Period::Start::Found)) continue;
    changes.push_back({*to, from == periods.end() ? std::nullopt : std::optional(*from)});
  }
  return changes;
}

}  // namespace histkeeper
