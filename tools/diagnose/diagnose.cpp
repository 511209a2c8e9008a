#include "tools/diagnose/diagnose.h"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>

#include "keeper/record/attempt.h"
#include "tools/diagnose/application.h"
#include "tools/diagnose/blame.h"
#include "tools/diagnose/cure_bench.h"
#include "tools/diagnose/evidence.h"
#include "tools/trial/apply.h"
#include "tools/trial/undo.h"

namespace histkeeper {
namespace {

// A call in a log that took this many times as long as the query does now was slow for another reason.
constexpr double kOtherCircumstances = 10;

class Diagnostician {
 public:
  Diagnostician(ManualSession& session, const TrialRequest& request, const WorkloadQuery& query, ColumnValues& values)
      : session_(session),
        request_(request),
        audience_(request.audience),
        values_(values),
        diagnosis_{query},
        meter_(meter_for(query.runnable)) {}

  // Returns why the server has refused the query, if it has.
  Obstacle measure() {
    audience_.show_progress("running " + diagnosis_.query.name);
    return refusal_by_server(session_.watch(), [&] {
      consider_generic_plan();
      diagnosis_.before = meter_.before();
      if (auto plan = meter_.explain()) diagnosis_.plan = std::make_shared<const Plan>(std::move(*plan));
    });
  }

  Diagnosis examine(const std::vector<WorkloadQuery>& workload) {
    if (!diagnosis_.plan) {
      diagnosis_.unchecked = {"any estimate, as planning alone hits the time limit"};
      return std::move(diagnosis_);
    }
    bool applies = false;
    const auto failure = attempt([&] {
      gather();
      try_cures();
      const Cure* cure = diagnosis_.proven_cure();
      if (!request_.apply || cure == nullptr || !cure->has(CurePart::Means::Statistic)) return;
      applies = is_worth_applying(session_, request_, bench_, cures_.all_candidates(), cures_.statistics_in(best_),
                                  workload, values_, diagnosis_);
      if (!applies)
        diagnosis_.notes.emplace_back(
            "That outweighs the gain, so the cure is not applied; `histkeeper trial` looks for a set that suits all.");
    });
    audience_.show_progress("putting the statistics back");
    undo_trials(session_);
    if (!failure) note_circumstances();
    if (!failure && applies) apply();
    publish_claims(session_, candidates_);
    if (failure) throw ServerError(*failure);
    diagnosis_.time_in_query += meter_.time_spent();
    return std::move(diagnosis_);
  }

 private:
  Server& server() const { return session_.server(); }
  QueryMeter meter_for(const TrialQuery& query) const {
    return {session_, query, request_.timeout, QueryMeter::Interest::Gains};
  }
  Case this_case() { return {session_, diagnosis_.query, *diagnosis_.plan, finder_, candidates_, counter_, values_}; }

  // Whether the server goes over to a generic plan depends on the values of earlier calls, so the worse plan counts.
  void consider_generic_plan() {
    const auto generic = server().tuning->with_generic_plan(meter_.query());
    if (!generic || server().runner->plan(*generic, request_.timeout) == meter_.before().plan) return;
    QueryMeter other = meter_for(*generic);
    if (is_cured(meter_.before(), other.before())) std::swap(meter_, other);
    diagnosis_.time_in_query = other.time_spent();
  }

  void gather() {
    finder_.survey({&diagnosis_.query});
    audience_.show_progress("counting the rows of its conditions");
    Evidence evidence = gather_evidence(this_case());
    diagnosis_.findings = std::move(evidence.findings);
    diagnosis_.unchecked = std::move(evidence.unchecked);
    results_.has_choices = evidence.has_choices;
    const std::vector<StepError> errors = lowest_misestimates(*diagnosis_.plan);
    if (!errors.empty()) diagnosis_.first_wrong = errors.front().step;
  }

  Choice chosen_where(const std::function<bool(const TrialCandidate&)>& test) const {
    Choice numbers = cures_.all_candidates();
    std::erase_if(numbers, [&](size_t number) { return !test(candidates_[number]); });
    return numbers;
  }
  Choice true_statistics() const {
    return chosen_where([](const TrialCandidate& each) { return each.is_true(); });
  }
  Choice definitions() const {
    return chosen_where([](const TrialCandidate& each) { return each.kind == TrialCandidate::Kind::Definition; });
  }

  // Asks the optimizer again about each condition that is still off.
  void find_mended(const Choice& installed) {
    const auto is_asked = [](const Finding& finding) { return finding.probe && !finding.is_mended; };
    if (std::ranges::none_of(diagnosis_.findings, is_asked) || cures_.statistics_in(installed).empty()) return;
    cures_.with(installed, [&] {
      for (Finding& finding : diagnosis_.findings) {
        if (!is_asked(finding)) continue;
        Probe again = *finding.probe;
        again.estimated = counter_.estimate(again).value_or(again.estimated);
        finding.is_mended = again.error() < std::min(kFarOff, std::sqrt(finding.error));
      }
    });
  }

  void add_definitions() {
    find_mended(true_statistics());
    for (Finding& finding : diagnosis_.findings) {
      const bool was_tried = !cures_.statistics_in(finding.cures).empty();
      if (finding.cause == SlowCause::StaleHistogram && was_tried && !finding.is_mended)
        finding.cause = SlowCause::CoarseHistogram;
      if (!finding.is_mended && (finding.probe || finding.is_far_off())) suggest_definitions(this_case(), finding);
    }
  }

  // The earlier are preferred. A row count goes first, since the server's own ANALYZE of anything renews that too.
  std::vector<Choice> statistic_groups() const {
    std::vector<Choice> groups;
    const Choice all_true = true_statistics();
    const auto add = [&](const Choice& group) {
      if (!group.empty() && std::ranges::count(groups, group) == 0) groups.push_back(group);
    };
    add(chosen_where([](const TrialCandidate& each) { return each.kind == TrialCandidate::Kind::RowCount; }));
    for (const Finding& finding : diagnosis_.findings) add(shared(finding.cures, all_true));
    add(all_true);
    for (const Finding& finding : diagnosis_.findings) add(shared(finding.cures, definitions()));
    if (definitions().size() > 1) add(definitions());
    add(united(all_true, definitions()));
    const Choice others = chosen_where(
        [](const TrialCandidate& each) { return !each.is_true() && each.kind != TrialCandidate::Kind::Definition; });
    for (const Choice& alternative : alternatives_among(candidates_, others)) add(alternative);
    return groups;
  }

  void search(const std::vector<Choice>& groups) {
    tried_.insert(tried_.end(), groups.begin(), groups.end());
    best_ = search_cure(groups, best_, [&](const Choice& cure) {
      audience_.show_progress("trying " + Cure{.parts = cures_.parts_of(cure)}.text());
      return cures_.measure(cure);
    });
  }

  void search_each(const Choice& tweaks, const Choice& beside = {}) {
    for (const size_t tweak : tweaks) search({united(beside, {tweak})});
  }

  void try_cures() {
    using Aim = Tweak::Aim;
    add_definitions();
    cures_.set_tweaks(
        server().tuning->tweaks(meter_.query(), *diagnosis_.plan, finder_.definitions(), diagnosis_.query.logged.user));
    search_each(cures_.tweaks_for(Aim::Parameters));
    search(statistic_groups());
    search_each(cures_.tweaks_for(Aim::Parameters), true_statistics());

    if (!definitions().empty()) find_mended(united(true_statistics(), definitions()));
    for (Finding& finding : diagnosis_.findings) {
      // A figure that has been set to what was counted needs no asking.
      const bool is_figure = !finding.index.empty() || finding.cause == SlowCause::DistinctCount;
      finding.is_mended = finding.is_mended || !shared(finding.cures, best_).empty() ||
                          (is_figure && !cures_.statistics_in(finding.cures).empty());
    }
    const auto has_finding = [&](const std::function<bool(const Finding&)>& test) {
      return std::ranges::any_of(diagnosis_.findings, test);
    };
    if (has_finding([](const Finding& finding) { return finding.cause == SlowCause::OrderedLimit; }))
      search_each(cures_.tweaks_for(Aim::Order));
    if (has_finding(is_open)) search_each(cures_.tweaks_for(Aim::PlanChoice));
    search_each(cures_.tweaks_for(Aim::Resources));
    conclude();
  }

  void conclude() {
    using Aim = Tweak::Aim;
    const Choice overruling = united(cures_.tweaks_for(Aim::Order), cures_.tweaks_for(Aim::PlanChoice));
    results_.statistics = cures_.statistics_in(best_);
    results_.overrules = !shared(best_, overruling).empty();
    results_.has_tried_overruling = !cures_.tweaks_for(Aim::PlanChoice).empty();
    if (!shared(best_, cures_.tweaks_for(Aim::Parameters)).empty())
      results_.parameters = server().tuning->parameter_cause();
    assign_blame(diagnosis_, candidates_, results_);
    if (!diagnosis_.plan->is_analyzed && !diagnosis_.findings.empty())
      diagnosis_.first_wrong = diagnosis_.findings.front().step;
    list_cures();
  }

  void list_cures() {
    std::vector<Cure>& cures = diagnosis_.cures;
    if (!best_.empty()) cures.push_back(cures_.prove(best_));
    for (const Choice& group : tried_) {
      Cure cure = cures_.report_on(group);
      const bool holds_best = !best_.empty() && std::ranges::includes(group, best_);
      if (!cure.parts.empty() && !holds_best && std::ranges::count(cures, cure.text(), &Cure::text) == 0)
        cures.push_back(std::move(cure));
    }
    Choice fitting;
    for (const Finding& finding : diagnosis_.findings)
      fitting = united(fitting, finding.blame == Blame::Harmless ? Choice{} : finding.cures);
    for (const size_t number : fitting) {
      if (const Obstacle& why = candidates_[number].obstacle)
        cures.push_back({Cure::Outcome::Untried, cures_.parts_of({number}), std::nullopt, *why});
    }
  }

  void note_circumstances() {
    const Measurement& before = diagnosis_.before;
    const double logged = diagnosis_.query.logged.seconds;
    if (!before.timed_out && logged > kOtherCircumstances * before.seconds)
      diagnosis_.notes.push_back(
          fmt::format("In the log this call took {}. A lock wait, a cold cache, a busy server or an earlier plan may "
                      "have done that.",
                      format_millis(logged)));
    std::optional<std::string> plan = before.plan;
    refusal_by_server(session_.watch(), [&] { plan = server().runner->plan(meter_.query(), request_.timeout); });
    if (plan != before.plan)
      diagnosis_.notes.emplace_back(
          "The query's plan has changed for good meanwhile, as it does when the server counts a table's rows anew. "
          "Diagnose it again.");
  }

  void apply() {
    Selection selection{cures_.statistics_in(best_), {}, request_.poll_interval};
    std::erase_if(selection.chosen, [&](size_t number) { return definitions().contains(number); });
    for (const size_t number : selection.chosen) {
      if (candidates_[number].withdraws()) selection.held[number] = "a query that was diagnosed";
    }
    const Stopwatch installing;
    apply_selection(session_, candidates_, selection, audience_);
    diagnosis_.time_to_install = installing.elapsed();
    patiently(session_.watch(), [&] { diagnosis_.applied = meter_.again(diagnosis_.query.runnable); });
  }

  ManualSession& session_;
  const TrialRequest& request_;
  const Audience& audience_;
  ColumnValues& values_;
  Diagnosis diagnosis_;
  QueryMeter meter_;
  Candidates candidates_;
  CandidateFinder finder_{session_, audience_, candidates_};
  ConditionCounter counter_{session_, diagnosis_.query.runnable};
  Bench bench_{session_, candidates_, request_.timeout, Bench::Unplaced::IsLeftOut};
  CureBench cures_{bench_, candidates_, meter_};
  std::vector<Choice> tried_;
  Choice best_;
  TryResults results_;
};

}  // namespace

DiagnosisReport diagnose(ManualSession& session, const TrialRequest& request) {
  if (request.apply) session.require_changeable();
  session.end_turn();
  WorkloadQueries workload = read_workload(session, request.workload, request.audience);
  if (!session.standing().read_only) request.audience.notify(visibility_notice(session.server()));
  DiagnosisReport report{.work_unit = session.server().workload->work_unit()};
  ColumnValues values(session);
  for (const WorkloadQuery& query : workload.runnable) {
    if (query.logged.is_further_example) continue;
    session.holding(tables_of(session, {&query}), [&] {
      undo_trials(session);
      session.server().sampler->remember_samples();
      Diagnostician diagnostician(session, request, query, values);
      if (const Obstacle refusal = diagnostician.measure()) {
        workload.refuse(query, *refusal, request.audience);
      } else {
        report.diagnoses.push_back(diagnostician.examine(workload.runnable));
      }
    });
  }
  if (report.diagnoses.empty()) throw Error("the server has refused every query");
  report.refused = std::move(workload.refused);
  return report;
}

}  // namespace histkeeper
