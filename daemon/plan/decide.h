// What to do about a table, when, and why. Pure: the time is passed in.
#pragma once

#include <string>

#include "config/policy.h"
#include "store/records.h"

namespace histkeeper {

enum class Action : uint8_t {
  None,
  Flush,  // make the optimizer reread loaded histograms
  Look,   // read the definition and the installed histograms; no rows
  Check,  // test a small sample against the histograms
  Refresh,
};
constexpr EnumNames<Action, 5> kActionNames{{"none", "flush", "look", "check", "refresh"}};

struct Situation {
  Instant now;
  std::string passive;       // why this daemon may not refresh on this server; empty when it may
  bool single_pass = false;  // a person is waiting: no back-off, and no default minimum interval
};

// Texts name no distance from the present, so that a decision stays the same while nothing happens.
struct Decision {
  Action action = Action::None;
  Instant at;  // kNever for as soon as its turn comes
  std::string reason;
  double staleness = 0;  // 1 is the threshold

  bool is_due() const { return action != Action::None && at == kNever; }
};

Decision decide(const TableState& table, const Policy& policy, const Situation& situation);

// Keeps the decision in the table's state, with the times since which it has been stale and due.
void note_decision(TableState& table, const Decision& decision, Instant now);

// Higher goes first. Waiting raises it without limit, so nothing starves.
double priority(const TableState& table, const Decision& decision, Instant now);

// The wait after so many failures in a row. `jitter`, from 0 to 1, spreads it over its upper half.
Duration back_off(int64_t failures, Duration first, Duration longest, double jitter);

// Allows work for a share of the time, and lets the unused part of the last ten minutes be spent at once.
class DutyBudget {
 public:
  DutyBudget(double share, Instant now) : share_(share), paid_until_(now - kMemory) {}

  bool allows_work(Instant now) const { return paid_until_ <= now; }
  Instant next_work() const { return paid_until_; }
  void spend(Duration worked, Instant now);

 private:
  static constexpr Duration kMemory = std::chrono::minutes(10);

  double share_;
  Instant paid_until_;
};

}  // namespace histkeeper
