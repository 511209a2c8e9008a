#include "tools/trial/undo.h"

#include <fmt/format.h>

#include "keeper/record/attempt.h"
#include "keeper/session/trial_undo.h"

namespace histkeeper {
namespace {

constexpr Duration kUndoPause = std::chrono::milliseconds(200);
// Long enough for the server to notice that the last connection has ended, where it limits their number.
constexpr Duration kReconnectPatience = std::chrono::seconds(5);

}  // namespace

void undo_trials(ManualSession& session) {
  const Watch& watch = session.watch();
  Clock& clock = watch.options.clock;

  session.server().runner->disconnect();
  bool connected = true;
  Duration answered_at = clock.uptime();
  for (const Duration started = clock.uptime(); true; clock.sleep(kUndoPause, Stop::never())) {
    Strings left;
    bool may_pass = false;
    session.in_turn(Stop::never(), [&] {
      for (const TableState& table : watch.store.tables_on_trial(watch.settings.name)) {
        if (session.is_held_by_other(table)) continue;
        auto failure = connected ? std::nullopt : attempt([&] { session.connect(Stop::never()); });
        if (!failure) failure = undo_trial_in(session, table, Stop::never());
        connected = !failure || (session.connection_number() != 0 && !failure->ends_connection());
        if (connected) answered_at = clock.uptime();
        if (!failure) continue;
        left.push_back(fmt::format("{} ({})", table.name.text(), failure->what()));
        may_pass = may_pass || failure->kind() == ServerError::Kind::Busy ||
                   (!connected && clock.uptime() - answered_at < kReconnectPatience);
      }
    });
    if (left.empty()) return;
    if (!may_pass || clock.uptime() - started > kTrialUndoPatience)
      throw Error("a trial's histograms may still be in place in " + join(left, ", ") +
                  "; the daemon or `histkeeper once` takes them back");
  }
}

}  // namespace histkeeper
