#include "keeper/refresh/own_analyze.h"

#include <algorithm>

#include "keeper/plan/column_transitions.h"
#include "keeper/plan/transitions.h"

namespace histkeeper {

bool is_asked_for(TableRecord& record, const Column& column) {
  return !record.state(column).server_fingerprint.empty() || record.context().policy.columns == Policy::Columns::Listed;
}

bool is_worth_own_analyze(TableRecord& record, const Column& column, const std::optional<UsedColumns>& used) {
  if (is_asked_for(record, column) || (used && used->is_seen(column.name))) return true;
  // While no statement is seen to use any column of the table, a column that is cheap to read gets the benefit of the
  // doubt.
  const auto is_seen = [&](const Column& other) { return used && used->is_seen(other.name); };
  return !column.is_large_object && std::ranges::none_of(record.info().columns, is_seen);
}

Columns choose_for_own_analyze(TableRecord& record, const Columns& columns) {
  const JobContext& context = record.context();
  if (context.policy.method == Method::Native) return columns;
  const StatisticsTraits traits = context.server.statistics->traits();
  Columns chosen;
  for (const Column* column : columns) {
    ColumnState& state = record.state(*column);
    if (traits.can_only_add_and_remove()) on_load_refused(state, record.server_release());
    const bool is_refused = record.is_refused(*column);
    if (is_refused && record.current_version(*column).value_or(Version{}).auto_update) {
      on_declined(state, 0, {CareCause::Kind::AutoUpdate});
    } else if (is_refused && !is_worth_own_analyze(record, *column, context.used_columns(record.info()))) {
      on_left_unanalyzed(state);
    } else {
      chosen.push_back(column);
    }
  }
  on_columns_chosen(record.table(), std::ssize(record.wanted()));
  return chosen;
}

}  // namespace histkeeper
