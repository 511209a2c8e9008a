// What is wrong with a server, or holds its work up. The names are part of the store's format and of the metrics.
#pragma once

#include <map>

#include "base/error.h"
#include "base/names.h"

namespace histkeeper {

enum class Trouble : uint8_t {
  Unreachable,
  Crashed,  // it has restarted during a change, and nobody has resumed it since
  CountersUnavailable,
  GuardBlind,
  LacksHistograms,  // that its primary has
  UnknownPrimary,
  DigestShortage,  // histkeeper does without something, to spare the server's statement digests
  CannotPublish,
  Busy,  // so that due work waits
  DutyCycleSpent,
  PartialSight,      // the guard misses some statements, although it is not blind
  HiddenStatistics,  // this account cannot see when others change some of them
};
constexpr auto names(Trouble /*any*/) {
  return EnumNames<Trouble, 12>{{"unreachable", "crashed", "counters_unavailable", "guard_blind", "lacks_histograms",
                                 "unknown_primary", "digest_shortage", "cannot_publish", "busy", "duty_cycle_spent",
                                 "partial_sight", "hidden_statistics"}};
}

// Each trouble has a detail for people, such as the server's own error. No decision depends on that text.
class Troubles {
 public:
  bool has(Trouble trouble) const { return details_.contains(trouble); }
  // Nothing unless the server has that trouble.
  Obstacle detail(Trouble trouble) const { return has(trouble) ? Obstacle(details_.at(trouble)) : std::nullopt; }
  const std::map<Trouble, std::string>& all() const { return details_; }
  // With no detail, the trouble is over. Returns whether anything has changed.
  bool set(Trouble trouble, const Obstacle& detail);
  void clear(Trouble trouble) { details_.erase(trouble); }

  std::string serialize() const;
  static Troubles deserialize(const std::string& stored);
  bool operator==(const Troubles&) const = default;

 private:
  std::map<Trouble, std::string> details_;
};

}  // namespace histkeeper
