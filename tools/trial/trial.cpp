#include "tools/trial/trial.h"

#include <fmt/format.h>
#include <algorithm>

#include "keeper/record/attempt.h"
#include "tools/trial/apply.h"
#include "tools/trial/finder.h"
#include "tools/trial/stage.h"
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

  // Of one of the workload's queries.
  struct Variant {
    size_t query = 0;
    QueryVariant values;
    std::optional<std::string> first_plan;
  };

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
    for (size_t i = 0; const WorkloadQuery& query : report_.queries) {
      const Choice own = candidates_of(report_.candidates, query.names);
      space_.queries.push_back({own, alternatives_among(report_.candidates, own)});
      audience_.show_progress("finding other values for " + query.name);
      const bool is_varied = !own.empty() && !query.logged.is_further_example;
      for (QueryVariant& variant :
           is_varied ? values.variants_of(query.runnable, query.names) : std::vector<QueryVariant>{}) {
        Variant planned{i, std::move(variant)};
        if (!refusal_by_server(session_.watch(), [&] { planned.first_plan = plan_of(planned); }))
          variants_.push_back(std::move(planned));
      }
      ++i;
    }
    report_.planned_variants = variants_.size();
  }

  std::optional<std::string> plan_of(const Variant& variant) const {
    return server().runner->plan(variant.values.query, request_.timeout);
  }

  Measurement measure(size_t number, const Choice& installed) {
    if (installed.empty()) return meters_[number].before();
    const Choice& own = space_.queries[number].candidates;
    const auto [known, is_new] = measured_.try_emplace({number, in_effect(report_.candidates, installed)});
    if (!is_new) return known->second;
    audience_.show_progress(fmt::format("try {}: {} with {} of its {} candidates", measured_.size(),
                                        report_.queries[number].name, installed.size(), own.size()));
    return known->second = meters_[number].after(meters_[number].query(), stage_.arrangement(own, installed),
                                                 stage_.arrangement(own, {}));
  }

  // Those whose plans the chosen set changes join the search, where they must not get slower. Returns whether any did.
  bool admit_variants() {
    const size_t earlier = report_.queries.size();
    for (size_t number = 0; number < report_.given; ++number) {
      const Choice own = space_.queries[number].candidates;
      const Choice installed = shared(own, report_.result.chosen);
      if (installed.empty() || std::ranges::count(variants_, number, &Variant::query) == 0) continue;
      audience_.show_progress("planning " + report_.queries[number].name + " with other values");
      std::vector<Variant> same;
      std::vector<Variant> changed;
      stage_.with(own, installed, [&] {
        same = changed = {};
        for (const Variant& variant : variants_)
          (variant.query == number && plan_of(variant) != variant.first_plan ? changed : same).push_back(variant);
      });
      variants_ = std::move(same);
      for (const Variant& variant : changed) admit(variant, own);
    }
    return report_.queries.size() > earlier;
  }

  void admit(const Variant& variant, const Choice& own) {
    QueryMeter meter = meter_for(variant.values.query);
    Obstacle refusal;
    stage_.with(own, {}, [&] { refusal = refusal_by_server(session_.watch(), [&] { meter.before(); }); });
    if (refusal) return;
    WorkloadQuery query = report_.queries[variant.query];
    query.name += " with " + variant.values.values;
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
  Stage stage_{session_, report_.candidates};
  SearchSpace space_;
  std::vector<QueryMeter> meters_;  // numbered as the queries
  std::vector<Variant> variants_;   // whose plans have not changed so far
  std::map<std::pair<size_t, Choice>, Measurement> measured_;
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
