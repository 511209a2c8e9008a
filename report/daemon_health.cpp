#include "report/daemon_health.h"

namespace histkeeper {

Obstacle store_problem(const Store& store) {
  if (store.is_disk_full()) return "the store's disk is full, so histkeeper can record and change nothing";
  if (store.is_signalled(DaemonSignal::Failing))
    return "the daemon keeps failing, as it does when it cannot write its store; see its log";
  return std::nullopt;
}

}  // namespace histkeeper
