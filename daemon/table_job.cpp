#include "daemon/table_job.h"

#include <fmt/format.h>
#include <algorithm>

#include "keeper/indexes/review.h"
#include "keeper/install/flush.h"
#include "keeper/install/installer.h"
#include "keeper/install/undo.h"
#include "keeper/plan/back_off.h"
#include "keeper/plan/counting.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"
#include "keeper/refresh/check.h"
#include "keeper/refresh/confirmation.h"
#include "keeper/refresh/inspection.h"
#include "keeper/refresh/pipeline.h"

namespace histkeeper {
namespace {

// In poll intervals: the wait after first giving way or failing, and the longest after giving way.
constexpr int kFirstRetryPolls = 3;
constexpr int kLongestDeferralPolls = 24;

constexpr Duration kLongestRetry = std::chrono::hours(1);

constexpr Duration kSlotRetry = std::chrono::milliseconds(20);

std::string describe_refresh(const Refresh& refresh, const Policy& policy) {
  const std::string installed =
      refresh.installed == 0 ? "nothing to install"
                             : fmt::format("{} histogram{}", refresh.installed, refresh.installed == 1 ? "" : "s");
  return fmt::format("{}; {}; {}", redact(refresh.reason, policy), installed, redact(refresh.detail, policy));
}

Result result_of(RefreshOutcome outcome) {
  if (outcome == RefreshOutcome::Installed) return Result::Installed;
  if (outcome == RefreshOutcome::Verified) return Result::Verified;
  return outcome == RefreshOutcome::Partial ? Result::Partial : Result::Failed;
}

}  // namespace

Event TableJob::event_for(Action action) const {
  return {.kind = Event::Kind::Started, .table = table_.name, .activity = activity_of(action), .remaining = remaining_};
}

// Differs from one draw on the table to the next.
std::string TableJob::subject() const {
  return fmt::format("{} {} {} {}", table_.name.text(), table_.revision, table_.upkeep.checks, table_.failure.count);
}

Decision TableJob::next_step() {
  const Obstacle& passive = session_.standing().passive;
  Decision decision = session_.replan(tracked_);
  if (!watch_.options.force || !policy_.refresh || passive || table_.pinned || table_.pending.trial_undo ||
      table_.held_by != 0 || done_.contains(Action::Refresh) || is_reviewed_)
    return decision;
  if (!record_) return {Action::Inspect};
  if (table_.wanted_columns == 0) return decision;
  return {.action = Action::Refresh, .reason = "forced", .cause = {CauseKind::Forced}};
}

bool TableJob::take_step(const Decision& decision) {
  Event event = event_for(decision.action);
  watch_.report(event);
  const Duration started = watch_.options.clock.uptime();
  event.kind = Event::Kind::Done;
  bool go_on = false;
  if (const auto failure = attempt([&] { go_on = perform(decision, event); })) fail(decision.action, *failure, event);
  event.duration = watch_.options.clock.uptime() - started;
  if (event.result != Result::None) watch_.report(event);
  go_on = go_on && !flush_failure_;
  report_flush_failure();
  return go_on;
}

void TableJob::inspect() {
  const Decision decision = session_.replan(tracked_);
  if (decision.action != Action::Inspect || !decision.is_due()) return;
  done_.insert(Action::Inspect);
  if (take_step(decision)) {
    on_index_review_owed(table_, watch_.now());
  } else {
    record_.reset();
  }
  session_.replan(tracked_);
}

bool TableJob::run(size_t remaining) {
  remaining_ = remaining;
  // The guard may have changed the table's statistics since `inspect`.
  if (record_) record_->reload();
  for (bool go_on = true; go_on;) {
    const Decision decision = next_step();
    Event event = event_for(decision.action);
    if (!decision.is_due() || !done_.insert(decision.action).second) {
      bool has_reviewed = false;
      if (const auto failure = attempt([&] { has_reviewed = review(); })) {
        fail(Action::Inspect, *failure, event);
        watch_.report(event);
        break;
      }
      if (has_reviewed) continue;
      event.kind = Event::Kind::Waiting;
      event.result = table_.pending.refresh.kind == CauseKind::NeverBuilt ? Result::Watched : Result::Fresh;
      if (table_.is_stale()) event.result = Result::Stale;
      event.text = redact(decision.reason, policy_);
      if (!done_.contains(Action::Refresh) || !table_.misestimate.empty()) watch_.report(event);
      break;
    }
    go_on = take_step(decision);
  }
  session_.replan(tracked_);
  return !done_.empty();
}

void TableJob::report_flush_failure() {
  const auto failure = std::exchange(flush_failure_, std::nullopt);
  if (!failure) return;
  Event flush = event_for(Action::Flush);
  fail(Action::Flush, *failure, flush);
  watch_.report(flush);
  done_.insert(Action::Flush);
}

bool TableJob::review() {
  if (!record_ || watch_.options.dry_run || session_.standing().passive || table_.pending.trial_undo ||
      std::exchange(is_reviewed_, true))
    return false;
  const bool was_true = table_.misestimate.empty();

  const ReviewResult result =
      review_indexes(*record_, {watch_.random_for(subject()), watch_.options.force, rows_counted_,
                                inventory_.server().troubles.detail(Trouble::GuardBlind)});
  const auto report = [&](Result outcome, const std::string& text) {
    watch_.report({.table = table_.name, .activity = Activity::Inspect, .result = outcome, .text = text});
  };
  if (!result.changes.empty()) report(Result::Installed, result.changes);
  // A single pass says so with its last word on the table.
  if (was_true && !table_.misestimate.empty() && !watch_.options.single_pass) report(Result::Stale, table_.misestimate);
  flush_failure_ = result.flush_failure;
  report_flush_failure();
  return true;
}

bool TableJob::perform(const Decision& decision, Event& event) {
  const Action action = decision.action;
  if (watch_.options.dry_run && (action == Action::Refresh || action == Action::Flush)) {
    event.result = action == Action::Refresh ? Result::WouldRefresh : Result::WouldFlush;
    event.text = redact(decision.reason, policy_);
    return false;
  }
  JobContext context = session_.job_context(policy_);
  context.used_columns = [this](const TableInfo& info) { return guard_.used_columns(info); };
  if (action == Action::Flush) {
    flush_table(context, table_);
    on_step_succeeded(table_, action);
    if (std::ranges::any_of(watch_.store.columns(table_.id),
                            [](const ColumnState& column) { return column.review.confirmation; }) &&
        !session_.standing().passive) {
      inspect_table(record_.emplace(context, table_));
      flush_failure_ = confirm_histograms(*record_);
    }
    return true;
  }
  if (action != Action::Inspect && poller_.uncommitted_rows() > 0) {
    if (table_.changes.uncommitted == 0)
      on_last_commit_known(table_, session_.server().counters->last_commit(table_.name));
    on_open_transaction(table_, poller_.uncommitted_rows());
  }
  std::optional<Remark> renewed;
  if (!record_ || action == Action::Inspect) {
    extended_.reset();
    renewed = inspect_table(record_.emplace(context, table_));
    // A renamed table may have brought a trial's histograms along.
    if (table_.pending.trial_undo) return true;
    if (policy_.refresh && !watch_.options.dry_run && !session_.standing().passive) put_pinned_back(*record_);
    if (may_undo_unused()) flush_failure_ = undo_unused(*record_);
  }
  if (renewed) {
    event.result = Result::Noticed;
    event.text = renewed->text();
  } else if (action == Action::Inspect) {
    if (!policy_.refresh && table_.is_stale()) on_monitored(table_, watch_.now());
    next_step();
  } else if (action == Action::Check) {
    CheckResult checked = check_drift(*record_, watch_.random_for(subject()));
    if (!watch_.options.force) extended_ = std::move(checked.extended);
    event.text = redact(checked.finding, policy_);
    const bool has_drifted = table_.pending.refresh && table_.pending.refresh.kind != CauseKind::NeverBuilt;
    event.result = has_drifted ? Result::Drifted : Result::Checked;
  } else if (table_.wanted_columns > 0 && !refresh(decision.cause, event)) {
    return false;
  }
  // A monitor has no later step that could mend a failure.
  on_step_succeeded(table_, renewed || !policy_.refresh ? Action::Refresh : action);
  return true;
}

bool TableJob::may_undo_unused() const {
  // A server that has just started has seen no statement yet.
  return policy_.columns == Policy::Columns::Used && policy_.refresh && !table_.pinned && !watch_.options.dry_run &&
         guard_.knows_statements() && (!policy_.window || policy_.window->is_open(watch_.now()));
}

bool TableJob::refresh(const Cause& cause, Event& event) {
  Clock& clock = watch_.options.clock;
  const Duration started = clock.uptime();
  std::shared_ptr<void> slot;
  while (!(slot = slots_.try_take(watch_.settings.entry))) {
    if (!clock.sleep(kSlotRetry, watch_.stop) ||
        (!watch_.options.single_pass && clock.uptime() - started > watch_.config->poll_interval))
      return false;
  }
  guard_.before_refresh();
  const auto [log, flush_failure, method_reason] =
      refresh_table(*record_, {.cause = cause,
                               .force = watch_.options.force,
                               .seed = watch_.random_for(subject()),
                               .before_analyzing_along = [&](const TableName& name) { prepare_partition(name); },
                               .take_extended = [&] { return std::exchange(extended_, std::nullopt); }});
  flush_failure_ = flush_failure;
  rows_counted_ = log.sampled_rows > 0;
  on_rows_missed(table_, record_->info().rows, poller_.uncommitted_rows());
  event.result = result_of(log.outcome);
  event.text = describe_refresh(log, policy_);
  if (method_reason) event.aside = ", as " + *method_reason;
  if (event.result == Result::Installed || event.result == Result::Verified) return true;
  event.kind = Event::Kind::Failed;
  count_failure(Action::Refresh, log.detail);
  return false;
}

// What the partition has now is recorded first. If it cannot be read, its own turn will say why.
void TableJob::prepare_partition(const TableName& name) {
  const auto found = inventory_.tables().find(name);
  if (found == inventory_.tables().end()) return;
  Tracked& partition = found->second;
  if (session_.is_held_by_other(partition.state))
    throw ServerError(ServerError::Kind::Busy, name.text() + ": " + kHeldByCommand);
  attempt_in_table([&] {
    TableRecord record(session_.job_context(*partition.policy), partition.state);
    inspect_table(record);
    Installer(record, Purpose::WithParent, Origin::Native, "analyzed with its parent " + table_.name.text())
        .expect_analyze();
  });
}

void TableJob::count_failure(Action action, const Remark& error) {
  const Duration wait = back_off(table_.failure.count + 1, kFirstRetryPolls * watch_.config->poll_interval,
                                 kLongestRetry, watch_.jitter_for(subject()));
  on_step_failed(table_, action, error, watch_.now() + wait);
}

void TableJob::fail(Action action, const ServerError& error, Event& event) {
  using Kind = ServerError::Kind;
  if (error.kind() == Kind::Stopped) throw error;
  const Remark remark = error_remark(error, watch_.store.definition(table_.id).value_or(TableInfo{}).column_names());
  if (error.kind() == Kind::Busy) {
    const Duration wait = back_off(table_.failure.deferrals + 1, kFirstRetryPolls * watch_.config->poll_interval,
                                   kLongestDeferralPolls * watch_.config->poll_interval, watch_.jitter_for(subject()));
    on_step_deferred(table_, action, remark, watch_.now() + wait);
  } else {
    count_failure(action, remark);
  }
  if (error.kind() == Kind::Lost) throw error;
  if (error.kind() == Kind::Denied) session_.reconnect_at_next_poll();
  event.kind = Event::Kind::Failed;
  event.result = error.kind() == Kind::Busy ? Result::Deferred : Result::Failed;
  event.text = redact(remark, policy_);
}

}  // namespace histkeeper
