// A query's plan, in terms that every engine shares.
#pragma once

#include <optional>
#include <vector>

#include "base/table_name.h"
#include "base/text.h"

namespace histkeeper {

// A server's JSON takes a few levels for each step.
constexpr size_t kDeepestPlanJson = 500;

struct PlanStep {
  enum class Kind : uint8_t {
    Other,
    FullScan,
    IndexScan,    // in the index's order, from one end
    IndexLookup,  // of values or ranges
    Filter,
    NestedLoop,
    Join,  // by hashing or merging
    Sort,
    Group,
    Limit,
    Buffer,  // it holds all of its input, as a hash table does
  };

  Kind kind = Kind::Other;
  std::string label;  // "Index lookup on t using day"
  // Of a step that reads a table. The name is empty where that is the result of another step.
  TableName table;
  std::string alias;
  std::string index;
  Strings lookups;     // the conditions that the index serves, as SQL with qualified columns
  Strings conditions;  // the others
  Strings keys;        // that it groups by

  // Rows for one loop. The actual ones are unknown unless the plan was run, and has come to this step.
  std::optional<double> estimated_rows;
  std::optional<double> actual_rows;
  double discarded_rows = 0;
  double loops = 0;
  double seconds = 0;        // in all loops, with its inputs
  bool stops_early = false;  // it may leave its inputs unread; a nested loop, only its inner one
  bool spills = false;       // to disk
  std::vector<PlanStep> inputs;

  bool reads_table() const { return !table.table.empty(); }
  double total_rows() const { return actual_rows.value_or(0) * loops; }
  double own_seconds() const;
  // The lookups, then the others.
  Strings all_conditions() const;
  // Whether `step` is this one, or one beneath it.
  bool includes(const PlanStep* step) const;
};

struct Plan {
  PlanStep root;
  bool is_analyzed = false;
  double planning_seconds = 0;   // where the server tells it
  double compiling_seconds = 0;  // likewise
};

// Each step comes after its inputs.
std::vector<const PlanStep*> steps_of(const PlanStep& root);

struct StepError {
  const PlanStep* step = nullptr;
  double factor = 1;
};
// The steps whose estimate is far off although those of all steps beneath them are not, the worst first. A step that
// was cut short is not judged by the rows that it did not give.
std::vector<StepError> lowest_misestimates(const Plan& plan);

// Says in a sentence what most of an analyzed plan's time goes to. Of another, it names the step that reads most rows.
std::string bottleneck_of(const Plan& plan);

}  // namespace histkeeper
