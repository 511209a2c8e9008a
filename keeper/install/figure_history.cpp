#include "keeper/install/figure_history.h"

#include <algorithm>

#include "keeper/install/stored_figures.h"
#include "keeper/plan/index_transitions.h"
#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

using Periods = std::map<StatisticId, Period>;

// What the optimizer has now. An index of which the engine keeps no figures is listed too.
Periods read_present(TableRecord& record) {
  const TableInfo& table = record.info();
  Server& server = record.context().server;
  Periods present;
  for (const auto* indexes : {&table.indexes, &table.partial_indexes}) {
    for (const Index& index : *indexes) {
      if (!index.is_hidden) present[StatisticId::index(index.name)].columns = index.columns;
    }
  }
  if (!server.indexes) {
    if (const auto stored = server.row_counts->stored(table))
      present[StatisticId::row_count()] = {.figures = row_count_figures(stored->figure),
                                           .prefixes = {{{.believed = stored->rows.value_or(0)}}}};
    return present;
  }
  if (record.context().policy.indexes == IndexMode::Off) return present;
  for (const auto& [name, reading] : server.indexes->read(table)) {
    const Index* index = table.find_index(name);
    Period& period = present[StatisticId::index(name)];
    period.figures = index == nullptr && reading.overrides_engine ? stored_figures(record, StatisticId::row_count())
                                                                  : reading.stored;
    for (const double rows : reading.rows_per_key) {
      const size_t length = period.prefixes.items.size() + 1;
      period.prefixes.items.push_back(
          index == nullptr ? KeyPrefix{"", rows}
                           : KeyPrefix{index->prefix_text(length), record.table().pending.flush ? 0 : rows});
    }
  }
  return present;
}

class FigureNotes {
 public:
  FigureNotes(TableRecord& record, FigureChange change) : record_(record), change_(change) {
    for (Period& period : record.context().store.lasting_figures(record.table().id))
      lasting_[period.statistic] = std::move(period);
  }

  bool take(const Periods& present) {
    for (auto [id, now] : present) {
      now.statistic = id;
      take(id, now);
    }
    for (const auto& [id, last] : lasting_) {
      if (id.kind == StatisticKind::Index && !present.contains(id) && last.start != Period::Start::Dropped)
        begin(id, {.columns = last.columns}, Period::Start::Dropped);
    }
    // InnoDB recounts at moments of its own, and that changes nothing which is published.
    if (has_changed_) is_published_ ? record_.commit() : record_.commit_for_guard();
    return has_changed_;
  }

 private:
  void take(const StatisticId& id, const Period& now) {
    const auto found = lasting_.find(id);
    if (found == lasting_.end() || found->second.start == Period::Start::Dropped ||
        found->second.columns != now.columns) {
      begin(id, now,
            lasting_.empty() || id.kind == StatisticKind::RowCount ? Period::Start::Found : Period::Start::Added);
      return;
    }
    Period& last = found->second;
    if (last.figures == now.figures && (now.is_unread() || (!last.is_unread() && are_alike(last, now)))) return;
    // The optimizer has reread the same cells, or has applied them to a table of another size.
    if (last.figures == now.figures && (last.is_unread() || !now.figures.empty())) {
      last.prefixes = now.prefixes;
      record_.context().store.save(last);
      return;
    }
    const Period begun = begin(id, now, Period::Start::Changed);
    // A storage engine keeps its own row count current, so no earlier one would be better.
    const bool is_live_count = id.kind == StatisticKind::RowCount && now.figures.empty() && last.figures.empty();
    if (change_ != FigureChange::OwnChoice && !is_live_count && !last.prefixes.items.empty() &&
        !now.prefixes.items.empty()) {
      IndexState& index = record_.index(id.name);
      is_published_ = is_published_ || index.custody.is_with_guard();
      on_figures_replaced(index, last, begun);
    }
  }

  Period begin(const StatisticId& id, Period period, Period::Start start) {
    period.table_id = record_.table().id;
    period.statistic = id;
    period.since = record_.context().clock.now();
    period.start = start;
    period.changed_by =
        change_ != FigureChange::Outside && start == Period::Start::Changed ? Changer::Histkeeper : Changer::Others;
    record_.add_period(period);
    has_changed_ = true;
    return period;
  }

  TableRecord& record_;
  FigureChange change_;
  Periods lasting_;
  bool has_changed_ = false;
  bool is_published_ = change_ != FigureChange::Outside;  // whether the record has changes that the stats schema shows
};

}  // namespace

bool are_alike(const Period& one, const Period& other) {
  return std::ranges::equal(one.rows_per_key(), other.rows_per_key(), [](double rows, double other_rows) {
    return factor_between(rows, other_rows) < kWorthLoading;
  });
}

bool note_figures(TableRecord& record, FigureChange change) {
  // A trial's figures are no part of the history.
  if (record.table().pending.trial_undo) return false;
  Periods present;
  if (attempt_in_table([&] { present = read_present(record); })) return false;
  return FigureNotes(record, change).take(present);
}

Figures figures_like(TableRecord& record, const Period& period) {
  if (period.statistic.kind == StatisticKind::RowCount) return row_count_figures(period.figures.of(kRowCountCell));
  return record.context().server.indexes->figures_for(record.info(), *record.info().find_index(period.statistic.name),
                                                      period.rows_per_key());
}

Obstacle storing_obstacle(TableRecord& record, const StatisticId& id) {
  Server& server = record.context().server;
  if (id.kind == StatisticKind::RowCount) {
    if (server.row_counts->can_store(record.info())) return std::nullopt;
    return record.info().left_to_analyze.value_or("this server takes no row count from outside");
  }
  if (!server.indexes || record.info().find_index(id.name) == nullptr) return "the index has been dropped";
  return server.indexes->storing_obstacle(record.info(), record.load_options(), record.context().flush_options());
}

}  // namespace histkeeper
