#include "report/shifts.h"

#include "stats/histogram_json.h"

namespace histkeeper {
namespace {

std::optional<ColumnStatistics> stored_statistics(Store& store, int64_t table_id, const Column& column,
                                                  int64_t number) {
  const auto version = store.version(table_id, column.name, number);
  const auto body = store.version_body(table_id, column.name, number);
  if (!version || !body || version->signature != column.signature()) return std::nullopt;
  ColumnStatistics statistics{histogram_from_json(Json::parse(body->histogram))};
  const Json form = body->engine_form.empty() ? Json::object({}) : Json::parse(body->engine_form);
  if (const Json* correlation = form.find("correlation"))
    statistics.correlation = parse_number<double>(correlation->text());
  return statistics;
}

}  // namespace

Shift shift_between(Store& store, int64_t table_id, const Column& column, int64_t from_version, int64_t to_version) {
  const auto before = stored_statistics(store, table_id, column, from_version);
  const auto after = stored_statistics(store, table_id, column, to_version);
  if ((from_version != 0 && !before) || (to_version != 0 && !after)) return {};
  return shift_between(before, after, column);
}

Shift shift_between(const Period& before, const Period& after) {
  Shift largest;
  if (before.is_unread() || after.is_unread()) return largest;
  for (size_t i = 0; i < std::min(before.prefixes.items.size(), after.prefixes.items.size()); ++i) {
    const KeyPrefix& prefix = after.prefixes.items[i];
    const Shift shift = shift_of_count(
        after.statistic.kind == StatisticKind::RowCount ? "rows" : "rows per key of (" + prefix.columns + ")",
        before.prefixes.items[i].believed, prefix.believed);
    if (i == 0 || shift.factor > largest.factor) largest = shift;
  }
  return largest;
}

}  // namespace histkeeper
