#include "tools/diagnose/application.h"

#include <fmt/format.h>

#include <deque>

#include "keeper/record/attempt.h"

namespace histkeeper {

bool is_worth_applying(ManualSession& session, const TrialRequest& request, Bench& bench, const Choice& candidates,
                       const Choice& statistics, const std::vector<WorkloadQuery>& workload, ColumnValues& values,
                       Diagnosis& diagnosis) {
  std::vector<PlannedQuery> others;
  for (const WorkloadQuery& query : workload) {
    if (query.name != diagnosis.query.name) others.push_back({query.name, query.runnable});
  }
  for (QueryVariant& variant : values.variants_of(diagnosis.query.runnable, diagnosis.query.names))
    others.push_back({"the query with " + variant.values, std::move(variant.query)});
  bench.with(candidates, {}, [&] { bench.note_first_plans(others); });
  Balance balance;
  balance.add_gain(diagnosis.proven_cure()->after.value_or(diagnosis.before), diagnosis.before);
  std::deque<QueryMeter> meters;
  for (const PlannedQuery& other : bench.take_replanned(others, candidates, statistics)) {
    request.audience.show_progress("timing " + other.name);
    QueryMeter& meter =
        meters.emplace_back(session, other.query, request.timeout, QueryMeter::Interest::GainsAndLosses);
    Measurement after;
    const auto failure = attempt_in_table([&] { after = bench.measure(meter, {candidates, statistics}); });
    diagnosis.time_in_query += meter.time_spent();
    if (failure) {
      diagnosis.notes.push_back(
          fmt::format("The cure changes the plan of {}, which could not be timed: {}. That and any further statements "
                      "are left to the guard.",
                      other.name, failure->what()));
      break;
    }
    if (!is_slower(after, meter.before())) continue;
    balance.add_loss(after, meter.before());
    diagnosis.notes.push_back(fmt::format("With the cure, {} takes {}{} instead of {}.", other.name,
                                          after.timed_out ? "over " : "", format_millis(after.seconds),
                                          format_millis(meter.before().seconds)));
  }
  return balance.is_acceptable();
}

}  // namespace histkeeper
