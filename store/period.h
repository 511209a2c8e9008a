// The history of a table's statistics. The names of the enumerations are part of the store's format.
#pragma once

#include "store/index_state.h"

namespace histkeeper {

// A stretch of time in which the optimizer had one value of one statistic. Its ends are the moments at which histkeeper
// noticed the changes.
struct Period {
  enum class Start : uint8_t {
    Found,  // histkeeper looked at the statistic for the first time
    Changed,
    Added,    // the column or the index is new
    Dropped,  // the index is gone, or hidden from the optimizer
  };

  int64_t id = 0;
  int64_t table_id = 0;
  StatisticId statistic;
  Instant since;
  Instant until;  // kNever while it lasts
  Start start = Start::Changed;
  Changer changed_by = Changer::Others;

  int64_t version = 0;  // of a histogram; 0 for none
  // These are of an index or a row count.
  Figures figures;       // what the server stored
  KeyPrefixes prefixes;  // what the optimizer made of that
  Strings columns;

  bool covers(Instant moment) const { return since <= moment && (until == kNever || moment < until); }
  // What an Install knows it by: a histogram's version, or else the period's own id.
  int64_t number() const { return statistic.is_histogram() ? version : id; }
  // Whether it is not known yet what the optimizer makes of an index's figures, as it has yet to reread them.
  bool is_unread() const {
    return statistic.kind == StatisticKind::Index && !prefixes.items.empty() && prefixes.items.front().believed == 0;
  }
  std::vector<double> rows_per_key() const {
    std::vector<double> rows;
    for (const KeyPrefix& prefix : prefixes.items) rows.push_back(prefix.believed);
    return rows;
  }
};
constexpr auto names(Period::Start /*any*/) {
  return EnumNames<Period::Start, 4>{{"found", "changed", "added", "dropped"}};
}

}  // namespace histkeeper
