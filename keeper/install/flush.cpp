#include "keeper/install/flush.h"

#include "keeper/install/crash_watch.h"
#include "keeper/plan/transitions.h"

namespace histkeeper {
namespace {

// A daemon comes back to a flush that gave way. A person would have to, so a single pass tries a few times: after a
// large DELETE, say, InnoDB's purge holds the table off and on.
constexpr int kFlushTries = 6;

}  // namespace

void require_way_back(const JobContext& context, const TableName& table) {
  if (context.policy.guard != GuardMode::Rollback) return;
  for (int tries = context.single_pass ? kFlushTries : 1;; --tries) {
    const Obstacle why = context.server.statistics->withdrawal_obstacle(table, context.flush_options());
    if (!why) return;
    if (tries == 1 || context.stop.requested())
      throw ServerError(ServerError::Kind::Busy, "nothing is installed that could not be taken back: " + *why);
  }
}

void flush_table(const JobContext& context, TableState& table) {
  for (int tries = context.single_pass ? kFlushTries : 1; table.pending.flush; --tries) {
    bool is_flushed = false;
    FlushOptions options = context.flush_options();
    if (tries > 1 || (table.pending.trial_undo && !options.stall.is_rollback)) options.stall = {};
    in_flight(context, table, "flushing", {},
              [&] { is_flushed = context.server.statistics->flush(table.name, options); });
    if (is_flushed) {
      on_flushed(table);
    } else if (tries == 1 || context.stop.requested()) {
      throw ServerError(ServerError::Kind::Busy,
                        "the statistics are loaded, but the table is in use; the optimizer will reread them later");
    }
  }
}

}  // namespace histkeeper
