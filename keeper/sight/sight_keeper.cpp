#include "keeper/sight/sight_keeper.h"

#include <cmath>

namespace histkeeper {

void SightKeeper::follow(const std::vector<Statement>& statements, const std::vector<Unseen>& unseen, bool is_first,
                         Instant now) {
  constexpr Duration kHalfLife = std::chrono::hours(1);
  totals_ = {};
  recent_.fade(std::exp2(-std::max(0.0, to_seconds(now - std::exchange(read_at_, now))) / to_seconds(kHalfLife)));
  for (const Statement& statement : statements) {
    totals_.add(statement.gap, statement.total_seconds);
    if (!is_first) recent_.add(statement.gap, statement.new_seconds);
  }
  if (is_first) unseen_seconds_.clear();
  for (const Unseen& calls : unseen) {
    totals_.add(calls);
    // The figure wavers where it is the difference of two readings, so only what passes its highest is new.
    double& highest = unseen_seconds_[calls.cause];
    if (!is_first && calls.seconds > highest) recent_.add({calls.cause, calls.seconds - highest});
    highest = std::max(highest, calls.seconds);
  }
}

void on_sight_known(ServerState& server, const std::optional<Blindness>& blindness, const Sight& sight) {
  const auto is = [&](Blindness::Extent extent) { return blindness && blindness->extent == extent; };
  const bool is_blind = is(Blindness::Extent::All) || is(Blindness::Extent::Some);
  server.troubles.set(Trouble::GuardBlind, is_blind ? blindness->risk.text : sight.blindness());
  server.guarded_percent = is(Blindness::Extent::All) ? 0 : sight.guarded_percent();
  // What is seen may be any part of the whole.
  if (is(Blindness::Extent::Some) && sight.gaps().empty()) server.guarded_percent.reset();
  Strings gaps;
  if (!is(Blindness::Extent::All) && !sight.gaps().empty()) gaps.push_back(sight.gaps());
  if (is(Blindness::Extent::Unknown)) gaps.push_back("more may go unseen, as " + blindness->risk.text);
  server.troubles.set(Trouble::PartialSight, gaps.empty() ? Obstacle() : join(gaps, "; "));
}

}  // namespace histkeeper
