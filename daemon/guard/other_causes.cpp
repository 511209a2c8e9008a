#include "daemon/guard/other_causes.h"

#include <fmt/format.h>

#include "base/misestimate.h"
#include "base/slowdown.h"
#include "daemon/guard/verdicts.h"

namespace histkeeper {

std::string describe_index_change(const TableName& table, const Period& period) {
  return fmt::format("The index {} of {} was {} at {}.", period.statistic.name, table.text(),
                     period.start == Period::Start::Added ? "added" : "dropped or hidden",
                     format_rfc3339(period.since));
}

std::string other_cause(const KnownStatement& known) {
  const StatementState& state = known.state;
  const Usage& after = state.since_install;
  const double rows_before = state.baseline.rows / state.baseline.calls;
  const double rows_after = after.rows / after.calls;
  // A comparison allows for more returned rows, which this one is not to do.
  Usage before = state.baseline;
  before.rows = rows_after * before.calls;
  const UsageChange measured = change_between(before, after);
  if (effect_of(measured) == Effect::Same) return "";
  if (!state.index_change.empty()) return state.index_change;
  if (effect_of(known.change_since_install()) != Effect::Same || known.looks_regressed(after)) return "";
  if (const auto [table, factor] = known.growth_for(after); std::max(factor, 1 / factor) >= kWorthLoading) {
    return fmt::format("{} has {} from about {} to {} rows.", table, factor > 1 ? "grown" : "shrunk",
                       format_count(state.table_sizes.rows.at(table)), format_count(known.table_sizes.rows.at(table)));
  }
  if (!measured.is_slower_by(kSurelySlower)) return "";
  return fmt::format(
      "A call now returns or changes {} rows instead of {}, so the values of its parameters have probably changed.",
      format_count(rows_after), format_count(rows_before));
}

}  // namespace histkeeper
