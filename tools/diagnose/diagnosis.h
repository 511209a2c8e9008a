// What `diagnose` has found out about one query.
#pragma once

#include <algorithm>

#include "tools/diagnose/finding.h"
#include "tools/trial/workload.h"

namespace histkeeper {

// One change, of which a cure may need several.
struct CurePart {
  // Only a statistic is ever applied by histkeeper.
  enum class Means : uint8_t { Statistic, Definition, RoleSetting, StatementSetting, Hint };

  Means means = Means::Statistic;
  std::string text;
  std::string sql;     // that an administrator can run instead; empty if there is none
  std::string column;  // with which the text ends, where the part is about a histogram
};
constexpr auto names(CurePart::Means /*any*/) {
  return EnumNames<CurePart::Means, 5>{{"statistic", "ddl", "role_setting", "statement_setting", "hint"}};
}

struct Cure {
  enum class Outcome : uint8_t {
    Proven,
    Helps,  // as a cure would, but another is preferred
    NoGain,
    SamePlan,
    OtherRows,
    Unsteady,  // its gain did not come again with the server's next sample
    Untried,
  };
  enum class Rows : uint8_t { Same, NotCompared };

  Outcome outcome = Outcome::Untried;
  std::vector<CurePart> parts;
  std::optional<Measurement> after;
  std::string obstacle;  // to trying it
  Rows rows = Rows::NotCompared;

  // Lists the cure's parts. Those that start with the same words are listed together.
  std::string text() const;
  bool has(CurePart::Means means) const { return std::ranges::count(parts, means, &CurePart::means) > 0; }
};
constexpr auto names(Cure::Outcome /*any*/) {
  return EnumNames<Cure::Outcome, 7>{{"proven", "helps", "no_gain", "same_plan", "other_rows", "unsteady", "untried"}};
}

// Whether the statistics are the cause.
enum class Culprit : uint8_t { Statistics, NotStatistics, Undecided };
constexpr auto names(Culprit /*any*/) { return EnumNames<Culprit, 3>{{"statistics", "not_statistics", "undecided"}}; }

struct Diagnosis {
  WorkloadQuery query;
  Measurement before;
  std::shared_ptr<const Plan> plan;       // null if even planning hit the time limit
  const PlanStep* first_wrong = nullptr;  // the lowest step at which an estimate goes wrong
  Culprit culprit = Culprit::Undecided;
  std::vector<Finding> findings;  // the cause first
  Strings unchecked;
  std::vector<Cure> cures;  // the proven one first
  Strings notes;
  Duration time_in_query{};  // of all its runs, with whichever plan or values
  Duration time_to_install{};
  std::optional<Measurement> applied;  // taken after its statistics were installed, if they were

  const Cure* proven_cure() const {
    return !cures.empty() && cures.front().outcome == Cure::Outcome::Proven ? cures.data() : nullptr;
  }
};

}  // namespace histkeeper
