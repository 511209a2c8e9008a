// What histkeeper knows of one column's histogram. It changes only through keeper/plan/column_transitions.h.
#pragma once

#include <optional>
#include <vector>

#include "base/time.h"
#include "store/custody.h"

namespace histkeeper {

// Version 0 stands for no histogram.
struct ColumnState {
  // What was found the last time that a sample was compared with the histogram.
  struct Assessment {
    double measured_error = 0;  // the worst q-error of what the optimizer has; 0 if unknown
    bool needs_closer_sample = false;
    bool drifted = false;
    // Until the table's changes reach this total, no closer look is taken unless the probes show a change.
    int64_t closer_look_holds_until = 0;
    double sampled_distinct = 0;  // values, where the histogram is the server's own; 0 if unknown
    int64_t changes_at_distinct = 0;

    bool operator==(const Assessment&) const = default;
  };
  // What is owed after a refresh has changed the histogram.
  struct Review {
    int64_t earlier_version = 0;  // what a rollback goes back to
    bool confirmation = false;    // the optimizer has yet to be asked how it reads the new histogram
    int64_t suspect_version = 0;  // what the guard puts back

    bool operator==(const Review&) const = default;
  };
  int64_t table_id = 0;
  std::string name;
  int64_t position = 0;
  std::string signature;
  Obstacle skipped;
  std::string error;
  // What the optimizer has, unless the journal says that a trial's histogram stands in for it.
  int64_t version = 0;
  std::string server_fingerprint;  // by which that version is recognized on the server

  Custody custody;
  // What others installed last, and an undo puts back. It is unknown where only another store has seen it.
  std::optional<int64_t> others_version = 0;

  std::string why_used;  // under `columns: used`; it may quote a statement
  // The server's engine and version, if it has refused to load a histogram of the column.
  std::string refused_by;
  int64_t pinned_version = 0;  // it counts only while the column is pinned
  Assessment assessment;
  Review review;

  StatisticId id() const { return StatisticId::histogram(name); }
  // An upgrade of the server may lift a refusal.
  bool is_refused_by(const std::string& release) const { return !refused_by.empty() && refused_by == release; }
  // Those that the optimizer has, or that an undo, a pin or a rollback may put back.
  std::vector<int64_t> needed_versions() const {
    std::vector<int64_t> needed = {version, others_version.value_or(0)};
    if (custody.is_pinned()) needed.push_back(pinned_version);
    if (custody.is_with_guard() || review.confirmation || custody.awaits_guard)
      needed.push_back(review.earlier_version);
    if (custody.is_with_guard()) needed.push_back(review.suspect_version);
    return needed;
  }
  bool operator==(const ColumnState&) const = default;
};

}  // namespace histkeeper
