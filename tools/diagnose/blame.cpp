#include "tools/diagnose/blame.h"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>

#include "tools/diagnose/step_evidence.h"

namespace histkeeper {
namespace {

// A histogram is better withdrawn where it is true, and the optimizer multiplies it with others that say the same.
bool is_answered_by(const Finding& finding, size_t number, const TrialCandidate& candidate) {
  if (finding.cures.contains(number)) return true;
  return candidate.kind == TrialCandidate::Kind::Withdrawal && finding.table == candidate.table->name &&
         contains(finding.columns, candidate.column->name);
}

// For a candidate that has helped although no estimate was seen to be far off.
Finding finding_for(const TrialCandidate& candidate) {
  Finding finding{SlowCause::RowsPerKey, "the optimizer chooses a better plan with " + candidate.description, 1,
                  nullptr, candidate.table->name};
  finding.index = candidate.index;
  if (candidate.is_of_column()) finding.columns = {candidate.column->name};
  if (candidate.kind == TrialCandidate::Kind::Histogram)
    finding.cause = candidate.replaces_one ? SlowCause::StaleHistogram : SlowCause::MissingHistogram;
  if (candidate.kind == TrialCandidate::Kind::Withdrawal) finding.cause = SlowCause::MisleadingHistogram;
  return finding;
}

void blame_for_statistics(std::vector<Finding>& findings, const Candidates& candidates, const Choice& needed) {
  for (const size_t number : needed) {
    bool is_answered = false;
    for (Finding& finding : findings) {
      if (!is_answered_by(finding, number, candidates[number])) continue;
      finding.blame = Blame::Proven;
      is_answered = true;
    }
    if (!is_answered) findings.emplace_back(finding_for(candidates[number])).blame = Blame::Proven;
  }
}

Finding parameter_finding(SlowCause cause, const PlanStep* wrong) {
  const std::string reason = cause == SlowCause::GenericPlan
                                 ? "after five calls the server may plan the prepared statement once for all values, "
                                   "and that plan is bad for these"
                                 : "MySQL estimates a comparison with a parameter without looking its value up";
  return {.cause = cause,
          .evidence = wrong == nullptr ? reason : reason + "; " + step_figures(*wrong),
          .error = HUGE_VAL,
          .step = wrong,
          .blame = Blame::Proven};
}

// A plan that follows an index for the sake of a LIMIT can be slow even with true estimates. For any other plan, the
// wrong estimate that it shows is to blame.
void blame_for_overruling(std::vector<Finding>& findings, const PlanStep* wrong) {
  const auto rank = [&](const Finding& finding) {
    const bool shows = wrong != nullptr && wrong->includes(finding.step);
    return std::tuple(is_open(finding), finding.cause == SlowCause::OrderedLimit, shows, finding.error);
  };
  const auto likeliest = std::ranges::max_element(findings, std::less(), rank);
  if (likeliest != findings.end() && is_open(*likeliest)) likeliest->blame = Blame::Proven;
}

}  // namespace

bool is_open(const Finding& finding) { return finding.is_far_off() && !finding.is_mended; }

void assign_blame(Diagnosis& diagnosis, const Candidates& candidates, const TryResults& results) {
  std::vector<Finding>& findings = diagnosis.findings;
  blame_for_statistics(findings, candidates, results.statistics);
  if (results.overrules) blame_for_overruling(findings, diagnosis.first_wrong);
  if (results.parameters) findings.push_back(parameter_finding(*results.parameters, diagnosis.first_wrong));
  const bool is_proven = std::ranges::count(findings, Blame::Proven, &Finding::blame) > 0;
  for (Finding& finding : findings) {
    const bool is_untried =
        std::ranges::any_of(finding.cures, [&](size_t number) { return candidates[number].obstacle.has_value(); });
    if (!is_proven && is_open(finding) && results.has_choices && (is_untried || !results.has_tried_overruling))
      finding.blame = Blame::Suspected;
  }
  std::erase_if(findings, [](const Finding& finding) {
    return finding.blame == Blame::Harmless && (!finding.is_far_off() || finding.cause == SlowCause::OrderedLimit);
  });
  std::ranges::stable_sort(findings, std::greater(), [](const Finding& finding) {
    return std::tuple(finding.blame == Blame::Proven, finding.blame == Blame::Suspected, finding.error);
  });
  // A plan that has run shows each estimate beside the truth, whatever could not be counted.
  const bool has_looked = diagnosis.unchecked.empty() ||
                          (diagnosis.plan->is_analyzed && diagnosis.first_wrong == nullptr) || !results.has_choices;
  const bool has_suspect = !findings.empty() && findings.front().blame == Blame::Suspected;
  diagnosis.culprit = has_looked && !has_suspect ? Culprit::NotStatistics : Culprit::Undecided;
  if (is_proven) diagnosis.culprit = Culprit::Statistics;
}

}  // namespace histkeeper
