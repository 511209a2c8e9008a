// What histkeeper knows of one column's histogram. It changes only through keeper/plan/column_transitions.h.
// The names of the enumerations are part of the store's format.
#pragma once

#include <optional>
#include <vector>

#include "base/names.h"
#include "base/time.h"

namespace histkeeper {

// What refreshes do about a column.
enum class Care : uint8_t {
  Maintained,
  Declined,   // maintained, but its last new histogram was no better than what it has, which may be none
  Unused,     // no statement filters, joins or groups on it
  Pinned,     // by a person or a restore
  UnderTest,  // the guard is withdrawing and putting back its histogram
  HeldBack,   // the guard or a trial keeps a new histogram out, until its data has moved
  Barred,     // the server has restarted while its histogram was being changed
};
constexpr auto names(Care /*any*/) {
  return EnumNames<Care, 7>{{"maintained", "declined", "unused", "pinned", "under_test", "held_back", "barred"}};
}

// Who has given the column what it has now, be that a histogram or none.
enum class Owner : uint8_t {
  Untouched,  // histkeeper has never changed it, or has been uninstalled since
  Histkeeper,
  Others,  // histkeeper has changed it, but it has a person's or the server's own again
};
constexpr auto names(Owner /*any*/) { return EnumNames<Owner, 3>{{"untouched", "histkeeper", "others"}}; }

// Version 0 stands for no histogram.
struct ColumnState {
  // From the last time that a sample was compared with the histogram.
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
    bool guard = false;           // the guard has yet to start watching the column's statements

    bool operator==(const Review&) const = default;
  };
  // Of a column that is under test or held back; the count of rollbacks lasts.
  struct Hold {
    int64_t suspect_version = 0;
    int64_t rollbacks = 0;
    Instant until;
    int64_t changes_at_rollback = 0;  // the table's total
    bool by_trial = false;            // and so it lasts whatever the policy's `guard` is

    bool operator==(const Hold&) const = default;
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

  Owner owner = Owner::Untouched;
  // What others installed last, and an undo puts back. It is unknown where only another store has seen it.
  std::optional<int64_t> others_version = 0;

  Care care = Care::Maintained;
  std::string explanation;  // of its care, for people
  std::string why_used;     // under `columns: used`; it may quote a statement
  // The server's engine and version, if it has refused to load a histogram of the column.
  std::string refused_by;
  int64_t pinned_version = 0;
  Assessment assessment;
  Review review;
  Hold hold;

  bool is_pinned() const { return care == Care::Pinned; }
  // An upgrade of the server may lift a refusal.
  bool is_refused_by(const std::string& release) const { return !refused_by.empty() && refused_by == release; }
  bool is_barred() const { return care == Care::Barred; }
  bool is_maintained() const { return care == Care::Maintained || care == Care::Declined; }
  bool is_with_guard() const { return care == Care::UnderTest || care == Care::HeldBack; }
  // Those that the optimizer has, or that an undo, a pin or a rollback may put back.
  std::vector<int64_t> needed_versions() const {
    std::vector<int64_t> needed = {version, pinned_version, others_version.value_or(0)};
    if (is_with_guard() || review.confirmation || review.guard) needed.push_back(review.earlier_version);
    if (is_with_guard()) needed.push_back(hold.suspect_version);
    return needed;
  }
  bool operator==(const ColumnState&) const = default;
};

}  // namespace histkeeper
