#include "daemon/event_log.h"

#include <fmt/format.h>

#include "base/log.h"

namespace histkeeper {

bool EventLog::repeats(const Event& event) {
  if (event.result == Result::Connected) {
    last_.clear();
    return false;
  }
  if (event.table.table.empty()) return std::exchange(last_[{event.activity, event.result}], event.text) == event.text;
  if (event.result == Result::Deferred) return std::exchange(deferrals_[event.table], event.text) == event.text;
  deferrals_.erase(event.table);
  return false;
}

std::string EventLog::without_known_aside(const Event& event) {
  constexpr size_t kMostAsides = 100;
  if (asides_.size() > kMostAsides) asides_.clear();
  return event.aside.empty() || asides_.insert(event.aside).second ? event.text
                                                                   : replace_all(event.text, event.aside, "");
}

void EventLog::write(const Event& event) {
  const bool whole_server = event.table.table.empty();
  if (event.kind == Event::Kind::Started || (event.kind == Event::Kind::Waiting && !whole_server)) return;
  if (repeats(event) || event.text.empty()) return;

  LogLevel level = event.result == Result::Checked ? LogLevel::Debug : LogLevel::Info;
  if (event.kind == Event::Kind::Polled || event.activity == Activity::Guard) level = LogLevel::Warning;
  if (event.kind == Event::Kind::Failed && event.result != Result::Deferred) level = LogLevel::Error;
  const std::string what =
      event.kind == Event::Kind::Failed ? name_of(event.activity) + " " + name_of(event.result) : name_of(event.result);

  log(level,
      fmt::format("{}{}: {}: {}{}", event.server, whole_server ? "" : " " + event.table.text(),
                  event.kind == Event::Kind::Polled ? "counters unavailable" : what, without_known_aside(event),
                  whole_server || event.duration == Duration() ? "" : " (" + format_duration(event.duration) + ")"));
}

}  // namespace histkeeper
