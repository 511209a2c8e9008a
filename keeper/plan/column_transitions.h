// Every way in which a column's state changes, apart from the steps of its custody. Pure.
#pragma once

#include "keeper/plan/custody.h"
#include "store/records.h"

namespace histkeeper {

// The column has been found in the table's definition. A histogram for another type is no version of it.
void on_defined(ColumnState& column, const Column& definition, int64_t position);

// What the column has, and from whom.

// A change of histkeeper's has been carried out.
struct Installation {
  Purpose purpose = Purpose::Refresh;
  Operation operation = Operation::Load;
  int64_t version = 0;
  std::string fingerprint;
  bool is_final = false;  // the result counts as the server's own
};
void on_installed(ColumnState& column, const Installation& installation);
// Someone else has installed or removed its histogram. One that cannot be read has version 0. The guard judges the
// change if the record knew what the column had before.
void on_replaced_by_others(ColumnState& column, int64_t version, const std::string& fingerprint, bool was_known);
// It has a histogram of histkeeper's that did not come through this store's journal.
void on_recognized(ColumnState& column, int64_t version, const std::string& fingerprint,
                   std::optional<int64_t> others_version);
// The server has the same version under a new fingerprint, as after a rename or a trial.
void on_restamped(ColumnState& column, const std::string& fingerprint);
// `is_undone` unless something of histkeeper's had to stay.
void on_uninstalled(ColumnState& column, bool is_undone);

// What refreshes and checks have found.

// With no reason, the column is unused.
void on_use_known(ColumnState& column, const std::optional<std::string>& why_used);
// `server` is its engine and version.
void on_load_refused(ColumnState& column, const std::string& server);
// Only the server's own ANALYZE could make its histogram, and that is not worth its cost.
void on_left_unanalyzed(ColumnState& column);
void on_drift_known(ColumnState& column, bool has_drifted);
void on_closer_sample_needed(ColumnState& column, bool is_needed);
void on_looked_closer(ColumnState& column, const TableState& table);
void on_distinct_sampled(ColumnState& column, double values, int64_t table_changes);
// A new histogram has been judged, or has been rolled back because the optimizer misreads it.
void on_accepted(ColumnState& column, double measured_error);
void on_declined(ColumnState& column, double measured_error, const CareCause& cause);
void on_confirmation_done(ColumnState& column);
void on_column_failed(ColumnState& column, const std::string& error);
void on_column_retried(ColumnState& column);

// Pins and the guard.

// It keeps the version that it has now.
void on_pinned(ColumnState& column);
void on_barred(ColumnState& column, const CareCause& cause);
void on_suspected(ColumnState& column, int64_t earlier_version, const CareCause& cause);
// What it had before cannot be loaded, so a rollback leaves it without a histogram.
void on_withdrawn_to_none(ColumnState& column);

}  // namespace histkeeper
