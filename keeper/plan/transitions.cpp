#include "keeper/plan/transitions.h"

#include <algorithm>
#include <cmath>
#include "collectors/row_counts.h"

namespace histkeeper {
namespace {

// Statistics of a smaller table do little harm either way.
constexpr double kLeastWorkingRows = 1000;
// The first drain may be a purge for good. So it must be nearly complete, and is waited out only briefly.
constexpr double kFirstDrainedShare = 0.01;
constexpr Duration kFirstDrain = std::chrono::hours(1);
// A table that has refilled before may do so once a night.
constexpr double kDrainedShare = 0.1;
constexpr Duration kLongestDrain = std::chrono::hours(26);
constexpr double kMostDrainedRows = 10'000;
// The working size shrinks by at most this factor at each refresh, so that a slow drain is still seen as a drain.
constexpr double kWorkingRowsFading = 0.9;

void start_counting_anew(TableState& table, Instant now) {
  table.changes.since_refresh = table.changes.guessed = table.changes.at_check = table.upkeep.checks = 0;
  table.changes.maybe_uncounted = false;
  table.pending.refresh = {};
  table.upkeep.last_refresh = table.upkeep.last_check = now;
}

void credit_analysis(TableState& table, const Findings::Analysis& analysis, const Policy& policy, Instant now) {
  table.rows = analysis.rows;
  table.fill.working_rows = std::max(table.fill.working_rows, analysis.rows);
  on_recounted(table);
  start_counting_anew(table, now);
  table.changes.since_refresh = analysis.changes_since.value_or(0);
  table.changes.maybe_uncounted = !analysis.changes_since || !table.was_inspected();
  if (table.was_inspected()) return;
  table.upkeep.last_check = kNever;
  table.upkeep.last_refresh = std::min(now, analysis.made.value_or(now));
  if (!analysis.changes_since && policy.refresh) table.pending.refresh = {CauseKind::UnknownAge};
}

void find_cause(TableState& table, const Findings& findings, const Policy& policy) {
  // Where the last refresh could make no histogram, another is pointless until something changes.
  const bool worth_retrying = table.policy_signature != policy.signature() || table.changes.since_refresh > 0 ||
                              table.upkeep.last_refresh == kNever;
  const Strings& missing = worth_retrying ? findings.lacking : findings.newly_lacking;
  const auto are_all = [&](const Strings& columns) { return std::ssize(columns) == findings.wanted_columns; };
  if (!missing.empty()) {
    const CauseKind owed = table.pending.refresh.kind;
    if (findings.never_built && owed != CauseKind::None && owed != CauseKind::Missing && owed != CauseKind::NeverBuilt)
      return;
    table.pending.refresh = {findings.never_built ? CauseKind::NeverBuilt : CauseKind::Missing,
                             are_all(missing) ? "" : join(missing, ", ")};
    // A table that has lost them all is a new one under an old name, as after a cut-over.
    if (are_all(findings.newly_lacking)) table.upkeep.cost = {};
  } else if (table.was_inspected() && !findings.analysis && !table.pending.refresh) {
    if (findings.was_empty) table.pending.refresh = {CauseKind::WasEmpty};
    if (!policy.builds_like(table.policy_signature) && policy.refresh)
      table.pending.refresh = {CauseKind::PolicyChanged};
    // A column that is wanted again has missed the refreshes in between.
    if (table.policy_signature != policy.signature() && findings.wanted_columns > table.wanted_columns)
      table.changes.maybe_uncounted = true;
  }
}

}  // namespace

void on_returned(TableState& table) {
  table.gone_since = kNever;
  table.excluded = false;
  table.changes.maybe_uncounted = true;
  on_provenance_doubted(table);
}

void on_vanished(TableState& table, Instant now) { table.gone_since = now; }

void on_exclusion_known(TableState& table, bool is_excluded) { table.excluded = is_excluded; }

void on_provenance_doubted(TableState& table) { table.pending.inspection = table.pending.provenance = true; }

void on_renamed(TableState& table, const TableState& earlier) {
  table.pinned = table.pinned || earlier.pinned;

  ++table.revision;
  table.pending.flush = table.pending.flush || earlier.pending.flush;
  table.pending.trial_undo = earlier.pending.trial_undo;
  table.changes.since_refresh += earlier.changes.since_refresh;
  table.changes.guessed += earlier.changes.guessed;
  table.changes.maybe_uncounted = true;
  table.upkeep.last_refresh = earlier.upkeep.last_refresh;
  if (!table.pending.refresh) table.pending.refresh = earlier.pending.refresh;
}

void on_swapped_in(TableState& table) {
  table.upkeep.cost = {};
  table.failure.retry_at = kNever;
}

void on_record_doubted(TableState& table) { table.pending.inspection = true; }

void on_outside_change(TableState& table) {
  table.pending.inspection = true;
  table.pending.outside_change = table.was_inspected();
}

void on_outside_change_noted(TableState& table, Instant awaited_until) {
  table.pending.outside_change = false;
  table.pending.auto_update_until = awaited_until;
}

void on_index_review_owed(TableState& table, Instant now) {
  if (table.indexes.upkeep != IndexUpkeep::None && table.indexes.upkeep != IndexUpkeep::Off)
    table.indexes.next_review = now;
}

void on_planned(TableState& table, const Decision& decision, Instant now) {
  const auto since = [&](bool holds, Instant start) {
    if (!holds) return kNever;
    return start == kNever ? now : start;
  };
  table.plan = {.staleness = decision.staleness,
                .stale_since = since(decision.staleness >= 1, table.plan.stale_since),
                .due_since = since(decision.is_due(), table.plan.due_since),
                .action = decision.action,
                .not_before = decision.not_before.value_or(kNever),
                .reason = decision.reason};
}

void on_revised(TableState& table) { ++table.revision; }

// A sample knows the number of rows better than the server does, up to the rows that have changed since.
void on_described(TableState& table, double server_rows) {
  const auto changed = static_cast<double>(table.changes.since_refresh);
  const bool bounded = table.upkeep.last_refresh != kNever && table.last_poll.counted &&
                       !table.changes.maybe_uncounted && !table.pending.refresh && server_rows > 0;
  table.rows = bounded ? std::clamp(server_rows, table.rows - changed, table.rows + changed) : server_rows;
}

void on_inspected(TableState& table, const Findings& findings, const Policy& policy, Instant now) {
  if (findings.analysis) credit_analysis(table, *findings.analysis, policy, now);
  if (table.rows == 0) {
    table.changes.at_check = table.changes.since_refresh;
  } else {
    find_cause(table, findings, policy);
    if (policy.refresh && !table.pending.refresh && (findings.underived || findings.overwritten))
      table.pending.refresh = {findings.underived ? CauseKind::Underived : CauseKind::Overwritten};
  }
  table.wanted_columns = findings.wanted_columns;
  table.policy_signature = policy.signature();
  table.pending.inspection = table.pending.provenance = false;
}

void on_monitored(TableState& table, Instant now) {
  table.changes.at_check = table.changes.since_refresh;
  table.upkeep.last_check = now;
}

void on_checked(TableState& table, const Cause& drift, Instant now) {
  if (drift) table.pending.refresh = drift;
  ++table.upkeep.checks;
  table.changes.maybe_uncounted = false;
  on_monitored(table, now);
}

void on_check_impossible(TableState& table, Instant now) {
  // One change is enough for max_age to apply.
  if (table.changes.maybe_uncounted) table.changes.since_refresh = std::max<int64_t>(table.changes.since_refresh, 1);
  table.changes.maybe_uncounted = false;
  on_monitored(table, now);
}

void on_rows_counted(TableState& table, double rows) { table.rows = rows; }

void on_recounted(TableState& table) { table.changes.total_at_recount = table.changes.total; }

void on_analyzed_whole(TableState& table, const std::string& derived_statistics) {
  on_recounted(table);
  table.derived_statistics = derived_statistics;
}

void on_derived_tested(TableState& table, double sure_error) { table.derived_error = sure_error; }

double drained_rows(const TableState& table, Instant now) {
  const TableState::Fill& fill = table.fill;
  if (fill.working_rows < kLeastWorkingRows || (fill.drained_until != kNever && fill.drained_until <= now)) return -1;
  // Rows that are there after a TRUNCATE are no leftovers, but the new content.
  if (!fill.refills && table.pending.refresh.kind == CauseKind::Replaced) return 0;
  return std::min(kMostDrainedRows,
                  std::floor(fill.working_rows * (fill.refills ? kDrainedShare : kFirstDrainedShare)));
}

void on_drained(TableState& table, double rows, Instant now) {
  table.rows = rows;
  if (table.fill.drained_until == kNever)
    table.fill.drained_until = now + (table.fill.refills ? kLongestDrain : kFirstDrain);
}

void on_working_state(TableState& table) {
  TableState::Fill& fill = table.fill;
  const bool was_drained = fill.drained_until != kNever;
  // A table that is still drained keeps its working size, so that a later refill is recognized as one.
  if (was_drained && table.rows <= kFirstDrainedShare * fill.working_rows) return;
  fill = {std::max(table.rows, was_drained && !fill.refills ? 0 : kWorkingRowsFading * fill.working_rows), kNever,
          fill.refills || (was_drained && table.rows >= fill.working_rows / 2)};
}

void on_trend_seen(TableState& table, bool shifting) { table.upkeep.shifting = shifting; }

void on_flush_owed(TableState& table) { table.pending.flush = true; }

void on_flushed(TableState& table) { table.pending.flush = false; }

void on_trial_begun(TableState& table) { table.pending.trial_undo = true; }

void on_trial_undone(TableState& table) {
  table.pending.trial_undo = false;
  table.pending.next_trial_undo = kNever;
}

void on_trial_undo_failed(TableState& table, Instant retry_at) { table.pending.next_trial_undo = retry_at; }

void on_indexes_reviewed(TableState& table, const IndexFindings& findings, Instant now) {
  // InnoDB counts anew some ten seconds after a tenth of the rows have changed, which may be after this review.
  constexpr Duration kRecountDelay = std::chrono::seconds(20);
  const auto changed = static_cast<double>(table.changes.total - table.indexes.total_at_review);
  const bool is_kept = findings.upkeep != IndexUpkeep::None && findings.upkeep != IndexUpkeep::Off;
  Instant next = findings.retry_at;
  if (next == kNever && table.indexes.next_review > now) next = table.indexes.next_review;
  if (is_kept && changed >= std::max(1.0, kRecountShare * table.rows))
    next = next == kNever ? now + kRecountDelay : std::min(next, now + kRecountDelay);
  table.indexes = {findings.upkeep, now, table.changes.total, next, table.indexes.revision, findings.note};
}

void on_indexes_revised(TableState& table, int64_t revision) { table.indexes.revision = revision; }

void on_misestimate_known(TableState& table, const std::string& misestimate) { table.misestimate = misestimate; }

void on_refreshed(TableState& table, RefreshOutcome outcome, Duration cost, Instant now) {
  if (outcome != RefreshOutcome::Failed) {
    start_counting_anew(table, now);
    table.upkeep.cost = std::max(cost, Duration(1));
  }
  if (outcome == RefreshOutcome::Failed || outcome == RefreshOutcome::Partial)
    table.pending.refresh = {CauseKind::ColumnsFailed};
}

void on_refresh_cut_short(TableState& table, const Cause& cause) {
  table.pending.inspection = true;
  if (!table.pending.refresh) table.pending.refresh = cause;
}

// A failure ends when the failed step succeeds, or a step that includes it, or when an inspection shows it to be
// needless.
void on_step_succeeded(TableState& table, Action action) {
  const Action failed = table.failure.action;
  const bool covered = action == failed || action == Action::Refresh || failed == Action::None ||
                       (action == Action::Check && failed == Action::Inspect);
  const bool needless = action == Action::Inspect && reads_rows(failed) &&
                        (failed == Action::Refresh ? !table.is_stale() : table.plan.action != failed);
  if (failed == Action::Flush ? !table.pending.flush : covered || needless) table.failure = {};
}

void on_step_failed(TableState& table, Action action, const Remark& error, Instant retry_at) {
  table.failure = {table.failure.count + 1, action, retry_at, error};
}

void on_step_deferred(TableState& table, Action action, const Remark& error, Instant retry_at) {
  // An earlier failure is still to be mended by its own step.
  table.failure = {table.failure.count, table.failure.count > 0 ? table.failure.action : action, retry_at, error,
                   table.failure.deferrals + 1};
}

void on_compared(TableState& table, const Strings& lacking) { table.gap = lacking; }

void on_held_by(TableState& table, int64_t command) { table.held_by = command; }

void on_table_pinned(TableState& table, bool pinned) { table.pinned = pinned; }

// While the column was pinned, refreshes of the others have reset the count of changes.
void on_column_unpinned(TableState& table) { table.pending.refresh = {CauseKind::Unpinned}; }

void on_column_resumed(TableState& table) { table.changes.maybe_uncounted = true; }

void on_hold_expired(TableState& table, StatisticKind kind) {
  table.pending.inspection = true;
  if (kind == StatisticKind::Histogram) table.pending.refresh = {CauseKind::Retried};
}

void on_uses_awaited(TableState& table, bool are_awaited) { table.awaits_use = are_awaited; }

void on_columns_chosen(TableState& table, int64_t wanted_columns) { table.wanted_columns = wanted_columns; }

// If histkeeper comes back, it starts at once.
void on_uninstalled(TableState& table) {
  table.pinned = false;
  table.misestimate.clear();
  table.indexes = {.revision = table.indexes.revision};
  table.upkeep.cost = {};
  table.pending.inspection = true;
  table.pending.refresh = {CauseKind::Uninstalled};
}

}  // namespace histkeeper
