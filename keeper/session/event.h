#pragma once

#include "store/table_state.h"

namespace histkeeper {

// A table's actions, and what is done for a whole server.
enum class Activity : uint8_t { None, Flush, Inspect, Check, Refresh, Poll, Publish, Guard };
constexpr auto names(Activity /*any*/) {
  return EnumNames<Activity, 8>{{"none", "flush", "look", "check", "refresh", "poll", "publish", "guard"}};
}

constexpr Activity activity_of(Action action) {
  switch (action) {
    case Action::Flush:
      return Activity::Flush;
    case Action::Inspect:
      return Activity::Inspect;
    case Action::Check:
      return Activity::Check;
    case Action::Refresh:
      return Activity::Refresh;
    default:
      return Activity::None;
  }
}

enum class Result : uint8_t {
  None,
  Connected,
  Done,
  Held,
  Stale,
  Fresh,
  Watched,
  WouldRefresh,
  WouldFlush,
  Noticed,
  Checked,
  Drifted,
  Installed,
  Verified,
  Partial,
  Failed,
  Deferred,
  Regressed,
  RolledBack,
  Recovered
};
constexpr auto names(Result /*any*/) {
  return EnumNames<Result, 20>{{"",        "connected", "done",          "held",        "stale",
                                "fresh",   "watched",   "would refresh", "would flush", "noticed",
                                "checked", "drifted",   "installed",     "verified",    "partial",
                                "failed",  "deferred",  "regressed",     "rolled back", "recovered"}};
}

// Something that a watcher did or found. Texts are fit for the log: they quote no private column.
struct Event {
  enum class Kind : uint8_t { Polled, Started, Done, Waiting, Failed };
  Kind kind = Kind::Done;
  std::string server;
  TableName table;  // empty for the server as a whole
  Activity activity = Activity::Poll;
  Result result = Result::None;
  std::string text;
  Duration duration{};
  size_t remaining = 0;  // tables still in the queue
  // A part of the text that many events share, such as the reason for a method. The log gives it once.
  std::string aside;
};

}  // namespace histkeeper
