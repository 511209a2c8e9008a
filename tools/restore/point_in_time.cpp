#include "tools/restore/point_in_time.h"

#include <fmt/format.h>

#include <algorithm>

#include "keeper/install/figure_history.h"
#include "keeper/install/installer.h"
#include "keeper/install/stored_figures.h"
#include "keeper/plan/custody.h"
#include "keeper/plan/transitions.h"

namespace histkeeper {
namespace {

class PointInTime {
 public:
  PointInTime(TableRecord& record, Instant moment)
      : record_(record), moment_(moment), periods_(record.context().store.periods(record.table().id)) {}

  Restored restore(const std::string& column_name) {
    const Column* only = column_name.empty() ? nullptr : &record_.info().column(column_name);
    if (only != nullptr)
      std::erase_if(periods_,
                    [&](const Period& period) { return period.statistic != StatisticId::histogram(only->name); });
    require_history();
    if (const Obstacle obstacle = record_.context().server.role->read_only_reason())
      throw Error("cannot restore: " + *obstacle);
    for (const Column& column : record_.info().columns) {
      if (only == nullptr ? !column.skipped : &column == only) choose_histogram(column);
    }
    // The figures come last, because loading a histogram may have InnoDB count them anew.
    if (!restored_.histograms.empty())
      restored_.flush_failure = restore_histograms(record_, restored_.histograms, Purpose::Restore);
    if (only == nullptr) restore_figures();
    return restored_;
  }

 private:
  void require_history() const {
    if (std::ranges::any_of(periods_, [&](const Period& period) { return period.covers(moment_); })) return;
    Instant next = kNever;
    for (const Period& period : periods_) {
      if (period.since > moment_ && (next == kNever || period.since < next)) next = period.since;
    }
    throw Error(
        fmt::format("the history of {} has nothing for {}. The next time that it has is {}. `history` lists what "
                    "it keeps, and `restore --original` goes back to before histkeeper",
                    record_.table().name.text(), format_rfc3339(moment_),
                    format_rfc3339(std::chrono::ceil<std::chrono::seconds>(next))));
  }

  // Null if the statistic did not exist then, or if the history does not tell, which is noted.
  const Period* period_then(const StatisticId& id) {
    const Period* oldest = nullptr;
    for (const Period& period : periods_) {
      if (period.statistic != id) continue;
      if (period.covers(moment_)) return period.start == Period::Start::Dropped ? nullptr : &period;
      oldest = &period;
    }
    if (oldest == nullptr || oldest->start != Period::Start::Added || oldest->since < moment_)
      leave(id, "the history does not have it for that time");
    return nullptr;
  }

  void leave(const StatisticId& id, const std::string& why) {
    restored_.left.push_back(fmt::format("{} stays as it is, because {}", id.text(), why));
  }

  void choose_histogram(const Column& column) {
    const StatisticId id = StatisticId::histogram(column.name);
    const Period* then = period_then(id);
    if (then == nullptr || then->version == record_.state(column).version) return;
    if (then->version == 0) {
      restored_.histograms.push_back({column.name, std::nullopt, "removed its histogram, as it had none then"});
    } else if (auto histogram = record_.stored(column, then->version)) {
      restored_.histograms.push_back(
          {column.name, std::move(histogram), fmt::format("restored version {}", then->version)});
    } else {
      leave(id, "its type has changed since");
    }
  }

  // The cells that were stored then, and none besides.
  Figures cells_of(const Period& then) const {
    Figures cells = then.figures.in_cells_of(stored_figures(record_, then.statistic));
    cells.cells.insert(then.figures.cells.begin(), then.figures.cells.end());
    return cells;
  }

  // Whether the optimizer has other rows per key than it had then.
  bool differs(const Period& then) const {
    const std::vector<Period> lasting = record_.context().store.lasting_figures(record_.table().id);
    const auto now = std::ranges::find(lasting, then.statistic, &Period::statistic);
    return now != lasting.end() && !are_alike(then, *now);
  }

  void store(const StatisticId& id, const Figures& figures) {
    if (const Obstacle obstacle = storing_obstacle(record_, id)) {
      leave(id, *obstacle);
      return;
    }
    Installer installer(record_, Purpose::Restore, Origin::Restore,
                        fmt::format("restored {} as of {}", id.text(), format_rfc3339(moment_)));
    installer.run(
        1, [&] { installer.store_figures(id, figures); },
        [&](RefreshOutcome /*outcome*/) { offer_step(record_.index(id.name).custody, CareStep::Pin); });
    restored_.flush_failure = installer.flush();
    note_figures(record_, FigureChange::OwnChoice);
    if (std::ranges::count(restored_.figures, id) == 0) restored_.figures.push_back(id);
  }

  void restore_figures() {
    for (const Period& now : record_.context().store.lasting_figures(record_.table().id)) {
      const StatisticId& id = now.statistic;
      const Period* then = now.prefixes.items.empty() ? nullptr : period_then(id);
      if (then == nullptr || then->prefixes.items.empty() || then->columns != now.columns) continue;
      const size_t left = restored_.left.size();
      if (then->figures != now.figures) {
        const Figures cells = cells_of(*then);
        if (!cells.differing_from(stored_figures(record_, id)).empty()) store(id, cells);
      }
      // Nothing was stored then, and the storage engine has counted anew since.
      if (id.kind == StatisticKind::Index && then->figures.empty() && !then->is_unread() &&
          restored_.left.size() == left && differs(*then))
        store(id, figures_like(record_, *then));
    }
    on_record_doubted(record_.table());
    record_.commit();
  }

  TableRecord& record_;
  Instant moment_;
  std::vector<Period> periods_;  // newest first
  Restored restored_;
};

}  // namespace

Restored restore_to_moment(TableRecord& record, const std::string& column, Instant moment) {
  // No poll may have seen what has changed since the last command.
  note_figures(record, FigureChange::Outside);
  return PointInTime(record, moment).restore(column);
}

}  // namespace histkeeper
