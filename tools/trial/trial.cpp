#include "tools/trial/trial.h"

#include <fmt/format.h>
#include <algorithm>
#include <deque>

#include "keeper/record/attempt.h"
#include "tools/trial/apply.h"
#include "tools/trial/bench.h"
#include "tools/trial/finder.h"
#include "tools/trial/undo.h"
#include "tools/trial/values.h"

namespace histkeeper {
namespace {

class Trial {
 public:
  Trial(ManualSession& session, const TrialRequest& request)
      : session_(session), request_(request), audience_(request.audience) {}

  TrialReport run() {
    session_.require_changeable();
    report_.work_unit = server().workload->work_unit();
    session_.end_turn();
    WorkloadQueries workload = read_workload(session_, request_.workload, audience_);
    session_.holding(tables_of(session_, pointers_to_all(workload.runnable)), [&] { try_workload(workload); });
    return std::move(report_);
  }

 private:
  static std::vector<const WorkloadQuery*> pointers_to_all(const std::vector<WorkloadQuery>& queries) {
    std::vector<const WorkloadQuery*> pointers;
    for (const WorkloadQuery& query : queries) pointers.push_back(&query);
    return pointers;
  }

  void try_workload(WorkloadQueries& workload) {
    undo_trials(session_);
    audience_.notify(visibility_notice(server()));
    time_as_they_are(workload);
    find_candidates();
    const auto failure = attempt([&] { search(); });
    audience_.show_progress("putting the statistics back");
    undo_trials(session_);
    if (!failure && request_.apply) apply();
    publish_claims(session_, report_.candidates);
    if (failure) throw ServerError(*failure);
  }

  // The undo may connect anew.
  Server& server() const { return session_.server(); }
  QueryMeter meter_for(const TrialQuery& query) const {
    return {session_, query, request_.timeout, QueryMeter::Interest::GainsAndLosses};
  }

  void time_as_they_are(WorkloadQueries& workload) {
    for (const WorkloadQuery& query : workload.runnable) {
      audience_.show_progress(fmt::format("timing {} ({} of {})", query.name, &query - workload.runnable.data() + 1,
                                          workload.runnable.size()));
      QueryMeter meter = meter_for(query.runnable);
      if (const Obstacle refusal = refusal_by_server(session_.watch(), [&] { meter.before(); })) {
        workload.refuse(query, *refusal, audience_);
        continue;
      }
      report_.queries.push_back(query);
      meters_.push_back(std::move(meter));
    }
    report_.given = report_.queries.size();
    report_.refused = std::move(workload.refused);
    if (report_.queries.empty()) throw Error("the server has refused every query of the workload");
  }

  // Some obstacles show only once the server has been asked.
  void announce_untried() {
    std::map<std::string, Strings> untried;
    for (const TrialCandidate& candidate : report_.candidates) {
      if (candidate.obstacle && announced_.emplace(*candidate.obstacle, candidate.subject()).second)
        untried[*candidate.obstacle].push_back(candidate.subject());
    }
    for (const auto& [why, subjects] : untried)
      audience_.notify(
          fmt::format("{} {} not tried: {}", join(subjects, ", "), subjects.size() == 1 ? "is" : "are", why));
  }

  void find_candidates() {
    CandidateFinder(session_, audience_, report_.candidates).survey(pointers_to_all(report_.queries));
    announce_untried();
    for (size_t i = 0; const TrialCandidate& candidate : report_.candidates) {
      if (!candidate.obstacle && !candidate.is_held && candidate.kind == TrialCandidate::Kind::Histogram)
        space_.usual.insert(i);
      ++i;
    }
    ColumnValues values(session_);
    for (const WorkloadQuery& query : report_.queries) {
      const Choice own = candidates_of(report_.candidates, query.names);
      space_.queries.push_back({own, alternatives_among(report_.candidates, own)});
      audience_.show_progress("finding other values for " + query.name);
      const bool is_varied = !own.empty() && !query.logged.is_further_example;
      std::vector<PlannedQuery>& variants = variants_.emplace_back();
      for (QueryVariant& variant :
           is_varied ? values.variants_of(query.runnable, query.names) : std::vector<QueryVariant>{})
        variants.push_back({query.name + " with " + variant.values, std::move(variant.query)});
      bench_.note_first_plans(variants);
      report_.planned_variants += variants.size();
    }
  }

  Measurement measure(size_t number, const Choice& installed) {
    const Choice& own = space_.queries[number].candidates;
    if (!installed.empty())
      audience_.show_progress(fmt::format("try {}: {} with {} of its {} candidates", ++tries_,
                                          report_.queries[number].name, installed.size(), own.size()));
    return bench_.measure(meters_[number], {own, installed});
  }

  // The variants whose plans the chosen set changes join the search, where only their losses count. Returns whether any
  // did.
  bool admit_variants() {
    const size_t earlier = report_.queries.size();
    for (size_t number = 0; number < report_.given; ++number) {
      const Choice own = space_.queries[number].candidates;
      audience_.show_progress("planning " + report_.queries[number].name + " with other values");
      for (const PlannedQuery& variant :
           bench_.take_replanned(variants_[number], own, shared(own, report_.result.chosen)))
        admit(number, variant, own);
    }
    return report_.queries.size() > earlier;
  }

  // `number` is that of the query of which it is a variant.
  void admit(size_t number, const PlannedQuery& variant, const Choice& own) {
    QueryMeter meter = meter_for(variant.query);
    Obstacle refusal;
    bench_.with(own, {}, [&] { refusal = refusal_by_server(session_.watch(), [&] { meter.before(); }); });
    if (refusal) return;
    WorkloadQuery query = report_.queries[number];
    query.name = variant.name;
    report_.queries.push_back(std::move(query));
    meters_.push_back(std::move(meter));
    space_.queries.push_back({own, {}, false});
  }

  void search() {
    space_.measure = [&](size_t number, const Choice& installed) { return measure(number, installed); };
    do {
      report_.result = search_best_set(space_);
    } while (admit_variants());
    announce_untried();
    std::erase_if(report_.result.chosen,
                  [&](size_t number) { return report_.candidates[number].obstacle.has_value(); });
    report_.result.chosen = in_effect(report_.candidates, report_.result.chosen);
  }

  void apply() {
    const SearchResult& result = report_.result;
    Selection selection{result.chosen, {}, request_.poll_interval};
    for (const auto& [number, loss] : result.left_out) selection.held[number] = report_.queries[loss.query].name;
    for (const size_t number : result.chosen) {
      if (!report_.candidates[number].withdraws()) continue;
      const auto gains = std::ranges::find_if(
          result.queries, [&](const SearchResult::Query& query) { return query.deciding.contains(number); });
      selection.held[number] = gains == result.queries.end()
                                   ? "a query"
                                   : report_.queries[static_cast<size_t>(gains - result.queries.begin())].name;
    }
    apply_selection(session_, report_.candidates, selection, audience_);
  }

  ManualSession& session_;
  const TrialRequest& request_;
  const Audience& audience_;
  TrialReport report_;
  Bench bench_{session_, report_.candidates, request_.timeout, Bench::Unplaced::Fails};
  SearchSpace space_;
  std::deque<QueryMeter> meters_;  // numbered as the queries
  // For each of the workload's queries, the same with other values, as far as their plans have not changed yet.
  std::vector<std::vector<PlannedQuery>> variants_;
  size_t tries_ = 0;
  std::set<std::pair<std::string, std::string>> announced_;  // obstacles, with their subjects
};

}  // namespace

std::string visibility_notice(const Server& server) {
  return server.runner->can_hide_changes() ? "Other clients will not see the trial's statistics."
                                           : "Other clients' queries will be planned with the trial's histograms and "
                                             "index figures while it runs; replicas' will not.";
}

TrialReport run_trial(ManualSession& session, const TrialRequest& request) { return Trial(session, request).run(); }

}  // namespace histkeeper
