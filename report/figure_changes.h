// How a table's indexes and its row count have changed, for `history` and `diff`.
#pragma once

#include "store/store.h"

namespace histkeeper {

struct FigureChangeReport {
  Period period;
  std::optional<Period> earlier;  // what it is compared with

  // "rows per key of (a) went from 10 to 500", "added" or "dropped or hidden".
  std::string text() const;
};

// One for each period, by statistic and newest first. It leaves out an index that was only found, and has no figures.
std::vector<FigureChangeReport> figure_changes(Store& store, int64_t table_id);
// One for each statistic that was another at the `later` moment than at the `earlier` one.
std::vector<FigureChangeReport> figure_changes(Store& store, int64_t table_id, Instant earlier, Instant later);

}  // namespace histkeeper
