#pragma once

#include "query/plans/cause.h"
#include "tools/diagnose/counts.h"
#include "tools/trial/search.h"

namespace histkeeper {

// What is known of a finding's part in making the query slow.
enum class Blame : uint8_t {
  Proven,     // mending it, or overruling the optimizer, gives a much better plan
  Suspected,  // its cure could not be tried
  Harmless,   // no better plan was found
};
constexpr auto names(Blame /*any*/) { return EnumNames<Blame, 3>{{"proven", "suspected", "harmless"}}; }

// An estimate that is off, and why.
struct Finding {
  SlowCause cause = SlowCause::MissingHistogram;
  std::string evidence;  // it quotes no value but the query's own
  double error = 1;
  const PlanStep* step = nullptr;  // where it shows, if that is known
  TableName table;
  Strings columns;
  Strings expressions;
  std::string index;

  std::optional<Probe> probe;  // by which the optimizer can be asked again
  Choice cures;                // the candidates that may mend it
  bool is_mended = false;      // by those
  Blame blame = Blame::Harmless;

  bool is_far_off() const { return error >= kFarOff; }
};

}  // namespace histkeeper
