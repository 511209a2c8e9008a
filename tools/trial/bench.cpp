#include "tools/trial/bench.h"

#include <utility>

#include "keeper/record/attempt.h"

namespace histkeeper {

void Bench::with(const Choice& relevant, const Choice& installed, const std::function<void()>& work) {
  while (const auto failure = attempt([&] { stage_.with(relevant, installed, work); })) {
    if (unplaced_ == Unplaced::Fails || failure->ends_connection() || usable(stage_.unplaced()).empty())
      throw ServerError(*failure);
    for (const size_t number : stage_.unplaced()) candidates_[number].obstacle = failure->what();
  }
}

Measurement Bench::measure(QueryMeter& meter, const Trying& trying) {
  // A candidate may get an obstacle while it is measured, so the key is made anew afterwards.
  const auto key = [&] { return std::tuple(&std::as_const(meter), usable(trying.installed), trying.tweaks); };
  if (usable(trying.installed).empty() && trying.tweaks.empty()) return meter.before();
  if (const auto known = measured_.find(key()); known != measured_.end()) return known->second;
  const Measurement after = meter.after(
      trying.tweaked.value_or(meter.query()), [&](const auto& work) { with(trying.relevant, trying.installed, work); },
      [&](const auto& work) { with(trying.relevant, {}, work); }, trying.variety);
  return measured_[key()] = after;
}

void Bench::note_first_plans(std::vector<PlannedQuery>& queries) {
  std::vector<PlannedQuery> accepted;
  for (PlannedQuery planned : queries) {
    if (!refusal_by_server(session_.watch(), [&] { planned.first_plan = runner().plan(planned.query, timeout_); }))
      accepted.push_back(std::move(planned));
  }
  queries = std::move(accepted);
}

std::vector<PlannedQuery> Bench::take_replanned(std::vector<PlannedQuery>& queries, const Choice& relevant,
                                                const Choice& installed) {
  if (queries.empty() || installed.empty()) return {};
  std::vector<PlannedQuery> same;
  std::vector<PlannedQuery> changed;
  with(relevant, installed, [&] {
    same = changed = {};
    for (const PlannedQuery& planned : queries)
      (runner().plan(planned.query, timeout_) == planned.first_plan ? same : changed).push_back(planned);
  });
  queries = std::move(same);
  return changed;
}

}  // namespace histkeeper
