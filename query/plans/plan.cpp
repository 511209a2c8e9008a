#include "query/plans/plan.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/misestimate.h"

namespace histkeeper {
namespace {

using StepKind = PlanStep::Kind;

double error_of(const PlanStep& step, bool may_be_cut_short) {
  if (!step.estimated_rows || !step.actual_rows) return 1;
  const double estimated = *step.estimated_rows;
  // A lookup is expected to find a row, and PostgreSQL never expects less than one.
  const bool is_least = estimated <= 1 && step.kind != StepKind::Filter;
  if (*step.actual_rows < estimated && (may_be_cut_short || is_least)) return 1;
  return factor_between(estimated * step.loops, step.total_rows());
}

// Returns whether the step or one beneath it is far off.
bool find_lowest(const PlanStep& step, bool may_be_cut_short, std::vector<StepError>& found) {
  const bool reads_all = step.kind == StepKind::Sort || step.kind == StepKind::Buffer;
  bool is_off_beneath = false;
  for (const PlanStep& input : step.inputs) {
    const bool is_cut_here = step.stops_early && (step.kind != StepKind::NestedLoop || &input == &step.inputs.back());
    is_off_beneath |= find_lowest(input, is_cut_here || (may_be_cut_short && !reads_all), found);
  }
  const double error = error_of(step, may_be_cut_short);
  if (!is_off_beneath && error >= kFarOff) found.push_back({&step, error});
  return is_off_beneath || error >= kFarOff;
}

// The step whose rows a table's conditions leave, which is the step itself or a filter right above it.
const PlanStep& filtered(const std::vector<const PlanStep*>& steps, const PlanStep& step) {
  const auto above = std::ranges::find_if(steps, [&](const PlanStep* each) {
    return each->kind == StepKind::Filter && !each->inputs.empty() && each->inputs.data() == &step;
  });
  return above == steps.end() ? step : **above;
}

std::string reading_text(const PlanStep& step, const PlanStep& filter) {
  const std::string table = step.table.text();
  const double examined = step.total_rows() + (step.discarded_rows * step.loops);
  std::string text = step.kind == StepKind::FullScan
                         ? "a full scan of " + table
                         : fmt::format("reading {} through the index {}", table, step.index);
  if (step.index.empty() && step.kind != StepKind::FullScan) text = "fetching rows of " + table;
  if (step.loops > 1 && step.kind != StepKind::FullScan) text += fmt::format(", {} times", format_count(step.loops));
  if (!step.actual_rows) return text;
  if (step.kind == StepKind::FullScan && step.discarded_rows + *step.actual_rows < examined / kFarOff)
    text += fmt::format(", repeated {} times", format_count(step.loops));
  text += fmt::format(": {} rows examined", format_count(examined));
  if (filter.conditions.empty() || kFarOff * filter.total_rows() > examined)
    return text + ", most of which the query needs";
  constexpr size_t kQuotedCharacters = 120;
  return fmt::format("{} to keep {}, as no index in use serves {}", text, format_count(filter.total_rows()),
                     shortened(join(filter.conditions, " AND "), kQuotedCharacters));
}

std::string work_text(const PlanStep& step) {
  double rows = 0;
  for (const PlanStep& input : step.inputs) rows += input.total_rows();
  const char* spill = step.spills ? ", which spills to disk" : "";
  if (step.kind == StepKind::Sort) return fmt::format("sorting {} rows{}", format_count(rows), spill);
  if (step.kind == StepKind::Group) return fmt::format("aggregating {} rows{}", format_count(rows), spill);
  if (step.kind != StepKind::Join && step.kind != StepKind::NestedLoop) return "the step " + step.label;
  const double compared = step.discarded_rows * step.loops;
  return fmt::format("a join that gives {} rows{}{}", format_count(step.total_rows()),
                     compared > step.total_rows() ? fmt::format(" and rejects {} pairs", format_count(compared)) : "",
                     spill);
}

}  // namespace

double PlanStep::own_seconds() const {
  double own = seconds;
  for (const PlanStep& input : inputs) own -= input.seconds;
  return std::max(own, 0.0);
}

Strings PlanStep::all_conditions() const {
  Strings all = lookups;
  all.insert(all.end(), conditions.begin(), conditions.end());
  return all;
}

bool PlanStep::includes(const PlanStep* step) const {
  return step == this || std::ranges::any_of(inputs, [&](const PlanStep& input) { return input.includes(step); });
}

std::vector<const PlanStep*> steps_of(const PlanStep& root) {
  std::vector<const PlanStep*> steps;
  for (const PlanStep& input : root.inputs) std::ranges::copy(steps_of(input), std::back_inserter(steps));
  steps.push_back(&root);
  return steps;
}

std::vector<StepError> lowest_misestimates(const Plan& plan) {
  std::vector<StepError> found;
  find_lowest(plan.root, false, found);
  std::ranges::stable_sort(found, std::greater(), &StepError::factor);
  return found;
}

std::string bottleneck_of(const Plan& plan) {
  const std::vector<const PlanStep*> steps = steps_of(plan.root);
  const auto cost = [&](const PlanStep* step) {
    if (!plan.is_analyzed) return step->reads_table() ? step->estimated_rows.value_or(0) : -1;
    const PlanStep& filter = filtered(steps, *step);
    if (step->kind == StepKind::Filter && !step->inputs.empty() && step->inputs[0].reads_table()) return 0.0;
    return step->own_seconds() + (step->reads_table() && &filter != step ? filter.own_seconds() : 0);
  };
  const PlanStep& step = *std::ranges::max(steps, std::less(), cost);
  const std::string text = step.reads_table() ? reading_text(step, filtered(steps, step)) : work_text(step);
  if (!plan.is_analyzed) return fmt::format("The plan's largest step is {}.", step.reads_table() ? text : step.label);
  const double total = std::max(plan.root.seconds + plan.planning_seconds, 1e-9);
  const auto sentence = [&](double seconds, const std::string& subject) {
    return fmt::format("{:.0f}% of the time goes to {}.", 100 * std::min(1.0, seconds / total), subject);
  };
  if (plan.planning_seconds > cost(&step)) return sentence(plan.planning_seconds, "planning");
  if (plan.compiling_seconds > total / 2) return sentence(plan.compiling_seconds, "JIT compilation");
  return sentence(cost(&step), text);
}

}  // namespace histkeeper
