#include "keeper/plan/column_transitions.h"

namespace histkeeper {
namespace {

// What was known of the earlier histogram says nothing of this one.
void take_outside_change(ColumnState& column, int64_t version, const std::string& fingerprint) {
  column.version = version;
  column.server_fingerprint = fingerprint;
  column.error.clear();
  column.assessment.measured_error = 0;
  column.assessment.drifted = false;
  column.review = {};
  on_watch_needed(column.custody, false);
  offer_step(column.custody, column.custody.care == Care::Declined ? CareStep::Maintain : CareStep::Release);
}

void note_owner(ColumnState& column, const Installation& installation) {
  const bool is_back = installation.purpose == Purpose::Rollback && column.others_version == installation.version;
  on_taken_over(column.custody);
  if (installation.is_final || is_back) on_replaced(column.custody);
  if (installation.purpose == Purpose::Uninstall) on_handed_back(column.custody);
}

}  // namespace

void on_defined(ColumnState& column, const Column& definition, int64_t position) {
  column.position = position;
  column.skipped = definition.skipped;
  if (std::exchange(column.signature, definition.signature()) == definition.signature()) return;
  column.version = 0;
  on_changed_by(column.custody, Changer::Others);
  column.refused_by.clear();
}

void on_installed(ColumnState& column, const Installation& installation) {
  const Purpose purpose = installation.purpose;
  const bool renews = purpose == Purpose::Refresh || purpose == Purpose::WithParent;
  const bool was_judged = purpose == Purpose::Refresh && installation.operation != Operation::Analyze;
  // Refreshes that the guard has not seen yet are judged together, against what came before the first.
  if (renews && !column.custody.awaits_guard) column.review.earlier_version = column.version;
  on_watch_needed(column.custody, renews);
  column.review.confirmation = was_judged && installation.operation == Operation::Load;
  column.assessment.drifted = false;
  if (!was_judged) column.assessment.measured_error = 0;
  if (column.review.confirmation) column.refused_by.clear();
  // The guard has put back a histogram that could only be rebuilt.
  if (purpose == Purpose::Rollback && installation.operation == Operation::Analyze)
    column.review.suspect_version = installation.version;
  column.error.clear();

  note_owner(column, installation);
  on_changed_by(column.custody, Changer::Histkeeper);
  column.version = installation.version;
  column.server_fingerprint = installation.fingerprint;
  if (!column.custody.is_ours()) column.others_version = column.version;
  if (purpose == Purpose::Restore && allows(column.custody, CareStep::Pin)) on_pinned(column);
  if (purpose != Purpose::Rollback) offer_step(column.custody, CareStep::Release);
  if (installation.operation == Operation::Analyze && column.custody.care == Care::Declined)
    take_step(column.custody, CareStep::Maintain);
}

void on_replaced_by_others(ColumnState& column, int64_t version, const std::string& fingerprint, bool was_known) {
  const ColumnState before = column;
  take_outside_change(column, version, fingerprint);
  on_replaced(column.custody);
  on_changed_by(column.custody, Changer::Others);
  column.others_version = version;
  const bool is_tested = before.custody.care == Care::UnderTest;
  // Whoever removes a histogram that is under test does the guard's work, which the next refresh must not undo.
  if (is_tested && fingerprint.empty()) {
    on_suspected(column, 0, before.custody.cause);
    return;
  }
  if (!was_known) return;
  // Changes that the guard has not seen yet are judged together, against what came before the first.
  column.review.earlier_version =
      is_tested || before.custody.awaits_guard ? before.review.earlier_version : before.version;
  if (is_tested) on_suspected(column, column.review.earlier_version, before.custody.cause);
  on_watch_needed(column.custody, true);
}

void on_recognized(ColumnState& column, int64_t version, const std::string& fingerprint,
                   std::optional<int64_t> others_version) {
  take_outside_change(column, version, fingerprint);
  on_taken_over(column.custody);
  on_changed_by(column.custody, Changer::Histkeeper);
  column.others_version = others_version;
}

void on_restamped(ColumnState& column, const std::string& fingerprint) { column.server_fingerprint = fingerprint; }

void on_uninstalled(ColumnState& column, bool is_undone) {
  offer_step(column.custody, CareStep::Unpin);
  offer_step(column.custody, CareStep::Release);
  if (!is_undone) return;
  on_handed_back(column.custody);
  column.others_version = column.version;
}

void on_use_known(ColumnState& column, const std::optional<std::string>& why_used) {
  const bool is_used = why_used.has_value();
  column.why_used = why_used.value_or("");
  if (!is_used && column.custody.is_maintained()) take_step(column.custody, CareStep::LeaveUnused);
  if (is_used && column.custody.care == Care::Unused) take_step(column.custody, CareStep::Maintain);
}

void on_load_refused(ColumnState& column, const std::string& server) { column.refused_by = server; }

void on_left_unanalyzed(ColumnState& column) {
  offer_step(column.custody, CareStep::LeaveUnused, {CareCause::Kind::NotLoadable, column.refused_by});
}

void on_drift_known(ColumnState& column, bool has_drifted) { column.assessment.drifted = has_drifted; }

void on_closer_sample_needed(ColumnState& column, bool is_needed) { column.assessment.needs_closer_sample = is_needed; }

void on_looked_closer(ColumnState& column, const TableState& table) {
  // A closer look holds until this share of the rows has changed, which is as long as a kept sample lasts.
  constexpr double kTurnover = 0.5;
  column.assessment.closer_look_holds_until = table.changes.total + 1 + static_cast<int64_t>(kTurnover * table.rows);
}

void on_distinct_sampled(ColumnState& column, double values, int64_t table_changes) {
  column.assessment.sampled_distinct = values;
  column.assessment.changes_at_distinct = table_changes;
}

void on_accepted(ColumnState& column, double measured_error) {
  column.assessment.measured_error = measured_error;
  if (column.custody.is_maintained()) take_step(column.custody, CareStep::Maintain);
}

void on_declined(ColumnState& column, double measured_error, const CareCause& cause) {
  column.assessment.measured_error = measured_error;
  offer_step(column.custody, CareStep::Decline, cause);
}

void on_confirmation_done(ColumnState& column) { column.review.confirmation = false; }

void on_column_failed(ColumnState& column, const std::string& error) { column.error = error; }

void on_column_retried(ColumnState& column) { column.error.clear(); }

void on_pinned(ColumnState& column) {
  take_step(column.custody, CareStep::Pin);
  column.pinned_version = column.version;
}

void on_barred(ColumnState& column, const CareCause& cause) {
  take_step(column.custody, CareStep::Bar, cause);
  column.review = {};
}

void on_suspected(ColumnState& column, int64_t earlier_version, const CareCause& cause) {
  take_step(column.custody, CareStep::Suspect, cause);
  column.review.earlier_version = earlier_version;
  column.review.suspect_version = column.version;
}

void on_withdrawn_to_none(ColumnState& column) { column.review.earlier_version = 0; }

}  // namespace histkeeper
