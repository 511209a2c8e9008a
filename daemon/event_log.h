#pragma once

#include <map>
#include <set>

#include "keeper/session/event.h"

namespace histkeeper {

// Writes one watcher's events to the log, and repeats nothing: a failure that persists, a hold or a deferral is logged
// when it starts, and the reason for a method when it is first given.
class EventLog {
 public:
  void write(const Event& event);

 private:
  bool repeats(const Event& event);
  std::string without_known_aside(const Event& event);

  std::map<std::pair<Activity, Result>, std::string> last_;  // of the server as a whole
  std::map<TableName, std::string> deferrals_;
  std::set<std::string> asides_;
};

}  // namespace histkeeper
