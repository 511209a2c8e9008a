#include "tools/trial/meter.h"

#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

// Short runs are cheap to repeat.
constexpr int kMostRuns = 3;
constexpr Duration kEnoughRunning = std::chrono::milliseconds(100);
constexpr int kMostRounds = 3;
// A new plan is stopped when it has taken this many times as long as the first, and a moment more.
constexpr double kPatienceForLosses = 10;
constexpr double kPatienceForGains = 1.5;
constexpr Duration kPatienceMoment = std::chrono::milliseconds(250);

}  // namespace

// A run that has given way is repeated by itself, unless a transaction with hidden changes has ended with it.
void QueryMeter::spend(const std::function<void()>& run) {
  const Stopwatch running;
  const auto failure = attempt([&] { runner().can_hide_changes() ? run() : patiently(session_->watch(), run); });
  spent_ += running.elapsed();
  if (failure) throw ServerError(*failure);
}

// The run that counts the work also warms the cache.
Measurement QueryMeter::take(const TrialQuery& query, const std::optional<std::string>& plan, Duration limit,
                             bool counts_work) {
  Measurement measured{plan.value_or(""), to_seconds(limit), true};
  std::optional<double> work = 0;
  if (plan && counts_work) spend([&] { work = runner().work(query, limit); });
  Duration spent{};
  for (int runs = 0; plan && work && runs < kMostRuns && spent < kEnoughRunning; ++runs) {
    std::optional<QueryRun> run;
    spend([&] { run = runner().run(query, limit); });
    if (!run) break;
    measured.merge({*plan, to_seconds(run->took), false, *work, run->cpu_seconds, {run->answer}});
    spent += run->took;
  }
  return measured;
}

std::optional<Plan> QueryMeter::explain() {
  std::optional<Plan> plan;
  if (!before().timed_out) spend([&] { plan = runner().explain(query_, limit_, QueryRunner::Detail::Actuals); });
  return plan ? plan : runner().explain(query_, limit_, QueryRunner::Detail::Estimates);
}

Measurement QueryMeter::again(const TrialQuery& query) {
  return take(query, runner().plan(query, limit_), limit_, true);
}

const Measurement& QueryMeter::before() {
  if (!before_) before_ = again(query_);
  return *before_;
}

Duration QueryMeter::limit_beside(const Measurement& first) const {
  if (first.timed_out) return interest_ == Interest::Gains ? limit_ / 2 : limit_;
  return std::min(
      limit_, from_seconds(first.seconds * (interest_ == Interest::Gains ? kPatienceForGains : kPatienceForLosses)) +
                  kPatienceMoment);
}

bool QueryMeter::is_settled(const Measurement& measured, const Measurement& first) const {
  const bool has_lost = measured.timed_out || (measured.work >= first.work && measured.seconds >= first.seconds);
  return first.timed_out || differ_plainly(measured, first) || (interest_ == Interest::Gains && has_lost);
}

void QueryMeter::alternate(const TrialQuery& changed, const Arrangement& with, const Arrangement& without,
                           Measurement& measured) {
  Measurement beside{before_->plan, 0, true, before_->work};
  // Where each try is a new sample of the server's, it may come to another plan.
  const auto take_again = [&](const TrialQuery& query, Measurement& known, Duration limit) {
    const auto plan = runner().plan(query, limit_);
    if (plan == known.plan) known.merge(take(query, plan, limit, known.work == 0));
  };
  for (int round = 0; round < kMostRounds; ++round) {
    without([&] { take_again(query_, beside, limit_); });
    const bool has_lost = measured.timed_out && from_seconds(measured.seconds) >= limit_beside(beside) / 2;
    if (beside.timed_out || has_lost) break;
    with([&] { take_again(changed, measured, limit_beside(beside)); });
    if (are_alike(measured, beside) || differ_plainly(measured, beside)) break;
  }
  if (beside.timed_out) return;
  before_->answers.insert(beside.answers.begin(), beside.answers.end());
  if (!measured.timed_out) measured.seconds *= before_->seconds / beside.seconds;
}

Measurement QueryMeter::after(const TrialQuery& changed, const Arrangement& with, const Arrangement& without,
                              const std::string& variety) {
  if (!before_) without([&] { before(); });
  std::optional<Measurement> fresh;
  std::string key;
  with([&] {
    const auto plan = runner().plan(changed, limit_);
    key = plan.value_or("") + variety;
    if (key != before_->plan && !by_plan_.contains(key)) fresh = take(changed, plan, limit_beside(*before_), true);
  });
  if (!fresh) return key == before_->plan ? *before_ : by_plan_.at(key);
  if (!is_settled(*fresh, *before_)) alternate(changed, with, without, *fresh);
  return by_plan_[key] = *fresh;
}

}  // namespace histkeeper
