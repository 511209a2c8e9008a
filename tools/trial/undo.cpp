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
  static const Stop kNeverStopped;
  const Watch& watch = session.watch();
  Clock& clock = watch.options.clock;

  session.server().runner->disconnect();
  bool connected = true;
  Duration answered_at = clock.uptime();
  for (const Duration started = clock.uptime(); true; clock.sleep(kUndoPause, kNeverStopped)) {
    Strings left;
    bool may_pass = false;
    for (const TableState& table : watch.store.tables_on_trial(watch.settings.name)) {
      auto failure = connected ? std::nullopt : attempt([&] { session.connect(kNeverStopped); });
      if (!failure) failure = undo_trial_in(session, table, kNeverStopped);
      connected = !failure || (session.connection_number() != 0 && !failure->ends_connection());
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

}  // namespace histkeeper
