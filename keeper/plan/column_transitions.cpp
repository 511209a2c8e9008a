#include "keeper/plan/column_transitions.h"

namespace histkeeper {
namespace {

void set_care(ColumnState& column, Care care, const std::string& explanation = "") {
  if (column.is_barred()) return;
  column.care = care;
  column.explanation = explanation;
  column.pinned_version = care == Care::Pinned ? column.version : 0;
}

// What was known of the earlier histogram says nothing of this one.
void take_outside_change(ColumnState& column, int64_t version, const std::string& fingerprint) {
  column.version = version;
  column.server_fingerprint = fingerprint;
  column.error.clear();
  column.assessment.measured_error = 0;
  column.assessment.drifted = false;
  column.review = {};
  if (column.is_with_guard() || column.care == Care::Declined) set_care(column, Care::Maintained);
}

Owner owner_after(const ColumnState& column, const Installation& installation) {
  if (installation.purpose == Purpose::Uninstall) return Owner::Untouched;
  const bool is_back = installation.purpose == Purpose::Rollback && column.others_version == installation.version;
  return installation.is_final || is_back ? Owner::Others : Owner::Histkeeper;
}

}  // namespace

void on_defined(ColumnState& column, const Column& definition, int64_t position) {
  column.position = position;
  column.skipped = definition.skipped;
  if (std::exchange(column.signature, definition.signature()) == definition.signature()) return;
  column.version = 0;
  column.refused_by.clear();
}

void on_installed(ColumnState& column, const Installation& installation) {
  const Purpose purpose = installation.purpose;
  const bool renews = purpose == Purpose::Refresh || purpose == Purpose::WithParent;
  const bool was_judged = purpose == Purpose::Refresh && installation.operation != Operation::Analyze;
  // Refreshes that the guard has not seen yet are judged together, against what came before the first.
  if (renews && !column.review.guard) column.review.earlier_version = column.version;
  column.review.guard = renews;
  column.review.confirmation = was_judged && installation.operation == Operation::Load;
  column.assessment.drifted = false;
  if (!was_judged) column.assessment.measured_error = 0;
  if (column.review.confirmation) column.refused_by.clear();
  // The guard has put back a histogram that could only be rebuilt.
  if (purpose == Purpose::Rollback && installation.operation == Operation::Analyze)
    column.hold.suspect_version = installation.version;
  column.error.clear();

  column.owner = owner_after(column, installation);
  column.version = installation.version;
  column.server_fingerprint = installation.fingerprint;
  if (column.owner != Owner::Histkeeper) column.others_version = column.version;

  if (purpose == Purpose::Restore) {
    set_care(column, Care::Pinned);
  } else if ((purpose != Purpose::Rollback && column.is_with_guard()) ||
             (installation.operation == Operation::Analyze && column.care == Care::Declined)) {
    set_care(column, Care::Maintained);
  }
}

void on_replaced_by_others(ColumnState& column, int64_t version, const std::string& fingerprint) {
  // Whoever removes a histogram that is under test does the guard's work, which the next refresh must not undo.
  const bool is_withdrawal = column.care == Care::UnderTest && fingerprint.empty();
  take_outside_change(column, version, fingerprint);
  if (is_withdrawal) on_suspected(column, 0);
  if (column.owner == Owner::Histkeeper) column.owner = Owner::Others;
  column.others_version = version;
}

void on_recognized(ColumnState& column, int64_t version, const std::string& fingerprint,
                   std::optional<int64_t> others_version) {
  take_outside_change(column, version, fingerprint);
  column.owner = Owner::Histkeeper;
  column.others_version = others_version;
}

void on_restamped(ColumnState& column, const std::string& fingerprint) { column.server_fingerprint = fingerprint; }

void on_uninstalled(ColumnState& column, bool is_undone) {
  on_unpinned(column);
  if (!is_undone) return;
  column.owner = Owner::Untouched;
  column.others_version = column.version;
}

void on_use_known(ColumnState& column, const std::optional<std::string>& why_used) {
  const bool is_used = why_used.has_value();
  column.why_used = why_used.value_or("");
  if (!is_used && column.is_maintained()) set_care(column, Care::Unused);
  if (is_used && column.care == Care::Unused) set_care(column, Care::Maintained);
}

void on_load_refused(ColumnState& column, const std::string& server) { column.refused_by = server; }

void on_left_unanalyzed(ColumnState& column) {
  if (!column.is_maintained() && column.care != Care::Unused) return;
  set_care(column, Care::Unused,
           column.refused_by +
               " cannot load a histogram of this column. The server's own ANALYZE will make one as "
               "soon as a statement is seen to use the column");
}

void on_drift_known(ColumnState& column, bool has_drifted) { column.assessment.drifted = has_drifted; }

void on_closer_sample_needed(ColumnState& column, bool is_needed) { column.assessment.needs_closer_sample = is_needed; }

void on_looked_closer(ColumnState& column, const TableState& table) {
  // As long as a kept sample lasts.
  constexpr double kTurnover = 0.5;
  column.assessment.closer_look_holds_until = table.changes.total + 1 + static_cast<int64_t>(kTurnover * table.rows);
}

void on_distinct_sampled(ColumnState& column, double values, int64_t table_changes) {
  column.assessment.sampled_distinct = values;
  column.assessment.changes_at_distinct = table_changes;
}

void on_accepted(ColumnState& column, double measured_error) {
  column.assessment.measured_error = measured_error;
  if (column.is_maintained()) set_care(column, Care::Maintained);
}

void on_declined(ColumnState& column, double measured_error, const std::string& why) {
  column.assessment.measured_error = measured_error;
  if (column.is_maintained()) set_care(column, Care::Declined, why);
}

void on_confirmation_done(ColumnState& column) { column.review.confirmation = false; }

void on_column_failed(ColumnState& column, const std::string& error) { column.error = error; }

void on_column_retried(ColumnState& column) { column.error.clear(); }

void on_pinned(ColumnState& column, const std::string& why) { set_care(column, Care::Pinned, why); }

void on_unpinned(ColumnState& column) {
  if (column.is_pinned() || column.is_with_guard()) set_care(column, Care::Maintained);
}

void on_barred(ColumnState& column, const std::string& why) {
  set_care(column, Care::Barred, why);
  column.review = {};
}

void on_bar_lifted(ColumnState& column) {
  if (!column.is_barred()) return;
  column.care = Care::Maintained;
  column.explanation.clear();
}

void on_watched(ColumnState& column) { column.review.guard = false; }

void on_suspected(ColumnState& column, int64_t earlier_version) {
  set_care(column, Care::UnderTest);
  column.review.earlier_version = earlier_version;
  column.hold.suspect_version = column.version;
}

void on_withdrawn_to_none(ColumnState& column) { column.review.earlier_version = 0; }

void on_under_test(ColumnState& column, const std::string& why) { column.explanation = why; }

void on_held_back(ColumnState& column, Instant until, int64_t table_changes, const std::string& why) {
  set_care(column, Care::HeldBack, why);
  ++column.hold.rollbacks;
  column.hold.until = until;
  column.hold.changes_at_rollback = table_changes;
  column.hold.by_trial = false;
}

void on_left_out_by_trial(ColumnState& column, Instant until, int64_t table_changes, const std::string& why) {
  on_held_back(column, until, table_changes, why);
  column.hold.by_trial = true;
}

void on_released(ColumnState& column) { set_care(column, Care::Maintained); }

}  // namespace histkeeper
