#include "daemon/guard/running_calls.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/slowdown.h"
#include "keeper/record/attempt.h"
#include "query/sql/name_resolution.h"

namespace histkeeper {
namespace {

constexpr Duration kLongestLook = std::chrono::seconds(1);
// A pause is about as long as the shortest call that is to be seen.
constexpr Duration kPauseForOverdue = std::chrono::milliseconds(40);
constexpr Duration kPauseForAnyCall = std::chrono::milliseconds(4);
// A busy machine may hold any call up for nearly this long.
constexpr double kLeastOverdueSeconds = 0.04;
// A statement is silent when so many of its calls are missing. It counts as that for so many poll intervals, after
// which its client has probably stopped calling it.
constexpr double kMissingCalls = 5;
constexpr int kSilentPolls = 3;

bool is_call_of(KnownStatement& known, const StatementSample& call, const std::string& outline,
                const Dialect& dialect) {
  const StatementState& state = known.state;
  if (!call.key.digest.empty()) return call.key.digest == state.key.digest;
  if (!state.key.schema.empty() && call.key.schema != state.key.schema) return false;
  if (known.outline.empty()) known.outline = outline_of(state.text, dialect);
  if (!state.cut_off && !call.cut_off) return outline == known.outline;
  // The cut may have gone through the last name.
  const std::string& shorter = outline.size() < known.outline.size() ? outline : known.outline;
  const size_t whole = shorter.size() < 2 ? std::string::npos : shorter.rfind(' ', shorter.size() - 2);
  return whole != std::string::npos && (&shorter == &outline ? call.cut_off : state.cut_off) &&
         outline.compare(0, whole + 1, known.outline, 0, whole + 1) == 0;
}

bool is_followed(const KnownStatement& known) {
  return known.is_watched() ? known.state.baseline.calls > 0 : known.regression.has_value();
}

// After a regression that was not mended, the slow calls are the baseline.
const Usage& usual_calls(const KnownStatement& known) {
  return known.regression && !known.is_watched() ? known.regression->before : known.state.baseline;
}

std::vector<StatementSample> overdue_among(const KnownStatement& known,
                                           const std::map<std::string, StatementSample>& calls) {
  const double limit = std::max(kLeastOverdueSeconds, kPlainlySlower * usual_calls(known).seconds_per_call());
  std::vector<StatementSample> overdue;
  for (const auto& [cancel_sql, call] : calls) {
    if (!call.is_waiting && call.seconds >= limit) overdue.push_back(call);
  }
  return overdue;
}

// A call that has outlasted a poll interval will probably still be there when someone reads this.
std::string describe_stuck(std::vector<StatementSample> calls, Duration poll_interval) {
  constexpr size_t kMostListed = 5;
  std::erase_if(calls, [&](const StatementSample& call) { return call.seconds < to_seconds(poll_interval); });
  if (calls.empty()) return "";
  std::ranges::sort(calls, std::greater(), &StatementSample::seconds);
  const size_t count = calls.size();
  calls.resize(std::min(count, kMostListed));
  const std::string age = format_duration(from_seconds(calls.front().seconds));
  const std::string sql = join(calls, " ", [](const StatementSample& call) { return call.cancel_sql; });
  if (count == 1)
    return fmt::format("One call has been running for {}, and keeps its plan. To end it, run: {}", age, sql);
  return fmt::format("{} calls have been running for up to {}, and keep their plans. To end {}, run: {}", count, age,
                     count > kMostListed ? "the oldest" : "them", sql);
}

}  // namespace

RunningCalls::Sightings RunningCalls::look(const std::vector<KnownStatement*>& wanted, Duration pause,
                                           const std::function<bool(const Sightings&)>& is_enough) {
  Workload& workload = *session_.server().workload;
  Clock& clock = watch_.options.clock;
  Sightings seen;
  // The guard does without them if the server does not list them.
  attempt_in_table([&] {
    for (const Duration end = clock.uptime() + kLongestLook;;) {
      for (const StatementSample& call : workload.running()) {
        const std::string outline = call.key.digest.empty() ? outline_of(call.text, workload.dialect()) : "";
        for (KnownStatement* known : wanted) {
          if (!is_call_of(*known, call, outline, workload.dialect())) continue;
          StatementSample& longest = seen[known].try_emplace(call.cancel_sql, call).first->second;
          if (call.seconds > longest.seconds) longest = call;
          if (known->is_watched() && (!known->call || call.seconds > known->call->seconds)) known->call = call;
        }
      }
      if (is_enough(seen) || clock.uptime() >= end || !clock.sleep(pause, watch_.stop)) return;
    }
  });
  return seen;
}

void RunningCalls::catch_call(KnownStatement& known) {
  if (!known.call) look({&known}, kPauseForAnyCall, [](const Sightings& seen) { return !seen.empty(); });
}

bool RunningCalls::is_silent(const KnownStatement& known, Instant read_at) const {
  const Instant called = known.state.last_called;
  const auto overdue = last_overdue_.find(known.state.key);
  const Instant heard = overdue == last_overdue_.end() ? called : std::max(called, overdue->second);
  return is_followed(known) && called < read_at && read_at <= heard + (kSilentPolls * watch_.config->poll_interval) &&
         (heard > called || known.calls_per_second * to_seconds(read_at - called) >= kMissingCalls);
}

std::optional<Calls> RunningCalls::reading_of(const KnownStatement& known,
                                              const std::vector<StatementSample>& overdue) const {
  const Instant now = watch_.now();
  const StatementState& state = known.state;
  // Others have made their change at some time before the poll that noticed it.
  Instant changed_at =
      state.installed_at - (state.installs.changed_by() == Changer::Others ? watch_.config->poll_interval : Duration());
  if (known.regression && !known.is_watched()) changed_at = known.regression->measured_at;
  if (known.experiment && known.is_under_test()) changed_at = known.experiment->placed_at();
  Usage totals;
  for (const StatementSample& call : overdue) {
    // Once the statement has been slow, a call of uncertain age may still be one from before the cure.
    const bool was_slow = known.is_under_test() || !known.is_watched();
    if (now - from_seconds(call.seconds + (was_slow ? call.unsure_seconds : 0)) < changed_at) continue;
    const Usage& usual = usual_calls(known);
    totals += {1, usual.work_per_call(), usual.rows / usual.calls, call.seconds, usual.cpu_seconds / usual.calls};
  }
  return totals.calls > 0 ? std::optional(Calls{usage_between({}, totals), now, now, 0, false}) : std::nullopt;
}

std::vector<std::pair<KnownStatement*, Calls>> RunningCalls::find_overdue(Instant read_at) {
  std::vector<KnownStatement*> wanted;
  std::vector<KnownStatement*> silent;
  for (auto& [key, known] : statements_.all()) {
    known.stuck_calls.clear();
    if (is_followed(known)) wanted.push_back(&known);
    if (is_silent(known, read_at)) silent.push_back(&known);
  }
  if (wanted.empty() || (silent.empty() && session_.standing().active_statements == 0)) return {};
  const Sightings seen = look(wanted, kPauseForOverdue, [&](const Sightings& so_far) {
    return std::ranges::all_of(silent, [&](KnownStatement* known) {
      return so_far.contains(known) && !overdue_among(*known, so_far.at(known)).empty();
    });
  });
  std::erase_if(last_overdue_, [&](const auto& entry) {
    return read_at > entry.second + (kSilentPolls * watch_.config->poll_interval);
  });
  std::vector<std::pair<KnownStatement*, Calls>> readings;
  for (const auto& [known, calls] : seen) {
    const std::vector<StatementSample> overdue = overdue_among(*known, calls);
    known->stuck_calls = describe_stuck(overdue, watch_.config->poll_interval);
    if (known->experiment && !overdue.empty()) known->experiment->on_call_stuck(watch_.now());
    const auto reading = reading_of(*known, overdue);
    // Beside many calls that have ended, a few long ones are the usual outliers.
    if (!reading || (known->state.last_called >= read_at && known->latest.calls > reading->usage.calls)) continue;
    if (known->is_watched()) last_overdue_[known->state.key] = watch_.now();
    readings.emplace_back(known, *reading);
  }
  return readings;
}

}  // namespace histkeeper
