#include "keeper/session/trial_undo.h"

#include "keeper/install/undo.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"
#include "keeper/refresh/inspection.h"

namespace histkeeper {
namespace {

constexpr int kUndoRetryPolls = 3;

}  // namespace

std::optional<ServerError> undo_trial_in(ServerSession& session, const TableState& stored, const Stop& stop) {
  const Watch& watch = session.watch();
  Inventory& inventory = session.inventory();
  const auto tracked = inventory.tables().find(stored.name);
  TableState untracked = stored;
  TableState& table = tracked == inventory.tables().end() ? untracked : tracked->second.state;
  const Policy policy = watch.config->policy_for(table.server, table.name);
  auto failure = attempt([&] {
    TableRecord record({session.server(), watch.store, policy, watch.config->history, watch.options.clock, stop,
                        session.standing().read_only, false, session.halt()},
                       table);
    inspect_table(record);
    undo_trial(record);
  });
  const Instant retry_at = watch.now() + (kUndoRetryPolls * watch.config->poll_interval);
  if (failure) on_trial_undo_failed(table, retry_at);
  if (!failure) {
    on_step_succeeded(table, Action::Inspect);
  } else if (failure->kind() == ServerError::Kind::Busy || failure->ends_connection()) {
    on_step_deferred(table, Action::Inspect, failure->what(), retry_at);
  } else {
    on_step_failed(table, Action::Inspect, error_remark(*failure, {""}), retry_at);
  }
  if (tracked != inventory.tables().end()) session.replan(tracked->second);
  watch.store.save(table);
  return failure;
}

void undo_killed_trials(ServerSession& session) {
  const Watch& watch = session.watch();
  if (watch.options.dry_run) return;
  for (const TableState& table : watch.store.tables_on_trial(watch.settings.name)) {
    if (session.is_held_by_other(table) || (!watch.options.single_pass && watch.now() < table.pending.next_trial_undo))
      continue;
    const auto failure = undo_trial_in(session, table, watch.stop);
    if (failure && failure->ends_connection()) throw ServerError(*failure);
    Event event{.table = table.name,
                .activity = Activity::Guard,
                .result = Result::RolledBack,
                .text = "a trial that was killed"};
    if (failure) {
      event.kind = Event::Kind::Failed;
      event.result = failure->kind() == ServerError::Kind::Busy ? Result::Deferred : Result::Failed;
      event.text = "a trial's histograms are still in place: " + error_remark(*failure, {""}).without_values();
    }
    watch.report(event);
  }
}

}  // namespace histkeeper
