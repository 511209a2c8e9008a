#include "tools/diagnose/application.h"

#include <fmt/format.h>

#include "keeper/record/attempt.h"

namespace histkeeper {

bool is_worth_applying(ManualSession& session, const TrialRequest& request, CureBench& bench, const Choice& statistics,
                       const std::vector<WorkloadQuery>& workload, ColumnValues& values, Diagnosis& diagnosis) {
  struct Other {
    std::string name;
    TrialQuery query;
    std::optional<std::string> plan;
    bool has_new_plan = false;
  };
  std::vector<Other> others;
  for (const WorkloadQuery& query : workload) {
    if (query.name != diagnosis.query.name) others.push_back({query.name, query.runnable});
  }
  for (QueryVariant& variant : values.variants_of(diagnosis.query.runnable, diagnosis.query.names))
    others.push_back({"the query with " + variant.values, std::move(variant.query)});
  const auto plan_of = [&](const Other& other) { return session.server().runner->plan(other.query, request.timeout); };
  bench.with({}, [&] {
    for (Other& other : others) refusal_by_server(session.watch(), [&] { other.plan = plan_of(other); });
  });
  bench.with(statistics, [&] {
    for (Other& other : others) other.has_new_plan = other.plan && plan_of(other) != other.plan;
  });
  double loss = 0;
  for (const Other& other : others) {
    if (!other.has_new_plan) continue;
    request.audience.show_progress("timing " + other.name);
    QueryMeter meter(session, other.query, request.timeout, QueryMeter::Interest::GainsAndLosses);
    Measurement after;
    const auto failure = attempt_in_table([&] {
      after = meter.after(
          other.query, [&](const auto& work) { bench.with(statistics, work); },
          [&](const auto& work) { bench.with({}, work); });
    });
    diagnosis.time_in_query += meter.time_spent();
    if (failure) {
      diagnosis.notes.push_back(
          fmt::format("The cure changes the plan of {}, which could not be timed: {}. That and any further statements "
                      "are left to the guard.",
                      other.name, failure->what()));
      break;
    }
    if (!is_slower(after, meter.before())) continue;
    loss = std::max(loss, after.seconds - meter.before().seconds);
    diagnosis.notes.push_back(fmt::format("With the cure, {} takes {}{} instead of {}.", other.name,
                                          after.timed_out ? "over " : "", format_millis(after.seconds),
                                          format_millis(meter.before().seconds)));
  }
  // A cure may save work and no time, so its gain can be nothing.
  return loss == 0 || loss < diagnosis.before.seconds - diagnosis.proven_cure()->after->seconds;
}

}  // namespace histkeeper
