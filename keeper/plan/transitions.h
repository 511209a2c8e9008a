// Every way in which a table's state changes, apart from the counting of its writes. Pure.
#pragma once

#include "keeper/plan/decide.h"
#include "store/records.h"

namespace histkeeper {

// The table is back after it was dropped, hidden or excluded.
void on_returned(TableState& table);
void on_vanished(TableState& table, Instant now);
// Whether a table that has vanished still exists, outside the configuration.
void on_exclusion_known(TableState& table, bool is_excluded);
// It may have histograms that histkeeper has installed under another name, or through another store.
void on_provenance_doubted(TableState& table);
// The table has turned out to be the `earlier` one, under a new name.
void on_renamed(TableState& table, const TableState& earlier);
// Another tool's shadow table has taken its place.
void on_swapped_in(TableState& table);
// Something suggests that its definition or its histograms differ from the record.
void on_record_doubted(TableState& table);
// A poll has seen its definition or its statistics change.
void on_outside_change(TableState& table);
// The change has been taken into the record. Until `awaited_until`, each poll is to look for more.
void on_outside_change_noted(TableState& table, Instant awaited_until);
// The inspection has left the review of its indexes for later.
void on_index_review_owed(TableState& table, Instant now);
void on_planned(TableState& table, const Decision& decision, Instant now);
// The table's columns, versions or refreshes were changed in the store.
void on_revised(TableState& table);

// The server has said how many rows it believes the table to have.
void on_described(TableState& table, double server_rows);

// What an inspection found.
struct Findings {
  // All of its histograms were renewed other than by a refresh of its own.
  struct Analysis {
    double rows = 0;
    std::optional<int64_t> changes_since;
    std::optional<Instant> made;
  };

  bool was_empty = false;
  int64_t wanted_columns = 0;
  Strings lacking;           // wanted columns without a histogram
  Strings newly_lacking;     // those of them that had one, or are new
  bool never_built = false;  // none of them ever had one, and neither the server nor a list of columns expects one
  std::optional<Analysis> analysis;
  bool underived = false;    // its derived statistics are not those that were last built
  bool overwritten = false;  // the analysis has replaced a histogram of ours by one that may be far worse
};
void on_inspected(TableState& table, const Findings& findings, const Policy& policy, Instant now);
// A monitor has inspected a stale table, which it does as often as others check.
void on_monitored(TableState& table, Instant now);

// `drift` is empty if none was found.
void on_checked(TableState& table, const Cause& drift, Instant now);
void on_check_impossible(TableState& table, Instant now);

// A sample or the server's own ANALYZE has counted the rows.
void on_rows_counted(TableState& table, double rows);
void on_recounted(TableState& table);
void on_analyzed_whole(TableState& table, const std::string& derived_statistics);
// Right after that, a sample has shown the derived statistics to be off by this factor.
void on_derived_tested(TableState& table, double sure_error);
// At most so many rows make a drained table; negative if it cannot be one now.
double drained_rows(const TableState& table, Instant now);
void on_drained(TableState& table, double rows, Instant now);
// A refresh has taken the table as it is.
void on_working_state(TableState& table);
void on_trend_seen(TableState& table, bool shifting);
// The optimizer may have histograms that it has yet to reread.
void on_flush_owed(TableState& table);
void on_flushed(TableState& table);
// A trial is about to put its histograms in place, or has taken all of them back.
void on_trial_begun(TableState& table);
void on_trial_undone(TableState& table);
void on_trial_undo_failed(TableState& table, Instant retry_at);
// What the review of a table's index statistics has found.
struct IndexFindings {
  IndexUpkeep upkeep = IndexUpkeep::Usual;
  std::string note;
  Instant retry_at;  // kNever unless something is left to do
};
void on_indexes_reviewed(TableState& table, const IndexFindings& findings, Instant now);
// One of them was measured or changed; on a replica, its primary's revision has been followed.
void on_indexes_revised(TableState& table, int64_t revision);
// Empty where every figure is near the truth.
void on_misestimate_known(TableState& table, const std::string& misestimate);

// For a refresh that ran to its end, with all, some or none of its columns done.
void on_refreshed(TableState& table, RefreshOutcome outcome, Duration cost, Instant now);
// An error or a crash has ended a refresh early.
void on_refresh_cut_short(TableState& table, const Cause& cause);

void on_step_succeeded(TableState& table, Action action);
// `retry_at` is when to try again. Giving way to other clients is no failure.
void on_step_failed(TableState& table, Action action, const Remark& error, Instant retry_at);
void on_step_deferred(TableState& table, Action action, const Remark& error, Instant retry_at);

// A replica's table has been compared with its primary's.
void on_compared(TableState& table, const Strings& lacking);
// A `trial` or `diagnose` has taken it, or with 0 has let it go.
void on_held_by(TableState& table, int64_t command);

void on_table_pinned(TableState& table, bool pinned);
void on_column_unpinned(TableState& table);
// A column is wanted again, and may have missed refreshes.
void on_column_resumed(TableState& table);
// A statistic that was held back gets another try.
void on_hold_expired(TableState& table, StatisticKind kind);
void on_uses_awaited(TableState& table, bool are_awaited);
void on_columns_chosen(TableState& table, int64_t wanted_columns);
void on_uninstalled(TableState& table);

}  // namespace histkeeper
