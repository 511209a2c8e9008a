#include "daemon/trial/undo.h"

#include <fmt/format.h>

#include "daemon/attempt.h"
#include "daemon/install/undo.h"
#include "daemon/plan/transitions.h"
#include "daemon/refresh/inspection.h"

namespace histkeeper {
namespace {

constexpr Duration kUndoPause = std::chrono::milliseconds(200);
// Long enough for the server to notice that the last connection has ended, where it limits their number.
constexpr Duration kReconnectPatience = std::chrono::seconds(5);
constexpr int kUndoRetryPolls = 3;

// The configuration may have left the table out since the trial. The outcome goes into its state.
std::optional<ServerError> undo_in_table(const Watch& watch, Inventory& inventory, Poller& poller,
                                         const TableState& stored, const Stop& stop) {
  const auto tracked = inventory.tables().find(stored.name);
  TableState untracked = stored;
  TableState& table = tracked == inventory.tables().end() ? untracked : tracked->second.state;
  const Policy policy = watch.config->policy_for(table.server, table.name);
  auto failure = attempt([&] {
    TableRecord record({poller.server(), watch.store, policy, watch.config->history, watch.options.clock, stop,
                        poller.standing().read_only, false, poller.halt()},
                       table);
    inspect_table(record);
    undo_trial(record);
  });
  const Instant retry_at = watch.now() + (kUndoRetryPolls * watch.config->poll_interval);
  if (!failure) {
    on_step_succeeded(table, Action::Inspect);
  } else if (failure->kind() == ServerError::Kind::Busy || failure->ends_connection()) {
    on_step_deferred(table, Action::Inspect, failure->what(), retry_at);
  } else {
    on_step_failed(table, Action::Inspect, error_remark(*failure, {""}), retry_at);
  }
  if (tracked != inventory.tables().end())
    replan(tracked->second, {watch.now(), poller.standing().passive, watch.options.single_pass});
  watch.store.save(table);
  return failure;
}

}  // namespace

void undo_trials(ManualSession& session) {
  static const Stop kNeverStopped;
  const Watch& watch = session.watch();
  Clock& clock = watch.options.clock;
  Poller& poller = session.poller();
  poller.server().runner->disconnect();
  bool connected = true;
  Duration answered_at = clock.uptime();
  for (const Duration started = clock.uptime(); true; clock.sleep(kUndoPause, kNeverStopped)) {
    Strings left;
    bool may_pass = false;
    for (const TableState& table : watch.store.tables_on_trial(watch.settings.name)) {
      auto failure = connected ? std::nullopt : attempt([&] { poller.connect(kNeverStopped); });
      if (!failure) failure = undo_in_table(watch, session.inventory(), poller, table, kNeverStopped);
      connected = !failure || (poller.connection_number() != 0 && !failure->ends_connection());
      if (connected) answered_at = clock.uptime();
      if (!failure) continue;
      left.push_back(fmt::format("{} ({})", table.name.text(), failure->what()));
      may_pass = may_pass || failure->kind() == ServerError::Kind::Busy ||
                 (!connected && clock.uptime() - answered_at < kReconnectPatience);
    }
    if (left.empty()) return;
    if (!may_pass || clock.uptime() - started > kTrialUndoPatience)
      throw Error("a trial's histograms may still be in place in " + join(left, ", ") +
                  "; the daemon or `histkeeper once` takes them back");
  }
}

void undo_killed_trials(const Watch& watch, Inventory& inventory, Poller& poller) {
  if (watch.options.dry_run) return;
  for (const TableState& table : watch.store.tables_on_trial(watch.settings.name)) {
    if (!watch.options.single_pass && watch.now() < table.failure.retry_at) continue;
    const auto failure = undo_in_table(watch, inventory, poller, table, watch.stop);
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
