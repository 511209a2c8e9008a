#include "tools/trial/measurement.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/slowdown.h"

namespace histkeeper {
namespace {

bool has_more_work(const Measurement& one, const Measurement& other, double factor) {
  return !one.timed_out && !other.timed_out && one.work >= std::max(factor * other.work, other.work + kLeastExtraWork);
}

// Other clients' load does not show in CPU time.
bool takes_longer(const Measurement& one, const Measurement& other, double factor, double least = kLeastExtraSeconds) {
  const auto time = one.cpu_seconds > 0 && other.cpu_seconds > 0 ? &Measurement::cpu_seconds : &Measurement::seconds;
  return one.*time > std::max(factor * other.*time, other.*time + least);
}

}  // namespace

void Measurement::merge(const Measurement& again) {
  if (again.timed_out) {
    if (timed_out) seconds = std::max(seconds, again.seconds);
    return;
  }
  const bool has_time = !std::exchange(timed_out, false);
  seconds = has_time ? std::min(seconds, again.seconds) : again.seconds;
  cpu_seconds = has_time ? std::min(cpu_seconds, again.cpu_seconds) : again.cpu_seconds;
  work = std::max(work, again.work);
  answers.insert(again.answers.begin(), again.answers.end());
}

bool is_slower(const Measurement& after, const Measurement& before) {
  if (after.timed_out) return !before.timed_out;
  return takes_longer(after, before, kSurelySlower) ||
         (has_more_work(after, before, kNoticeablySlower) && takes_longer(after, before, kNoticeablySlower)) ||
         (has_more_work(after, before, kSurelySlower) && takes_longer(after, before, 1, 0));
}

bool is_cured(const Measurement& after, const Measurement& before) {
  if (has_more_work(before, after, kPlainlySlower)) return !takes_longer(after, before, kNoticeablySlower);
  return !after.timed_out && is_slower(before, after) &&
         (has_more_work(before, after, kSurelySlower) || takes_longer(before, after, kSurelySlower));
}

bool are_alike(const Measurement& one, const Measurement& other) {
  const auto may_exceed = [](const Measurement& more, const Measurement& less) {
    return is_slower(more, less) || has_more_work(more, less, kSurelySlower);
  };
  return !may_exceed(one, other) && !may_exceed(other, one);
}

bool differ_plainly(const Measurement& one, const Measurement& other) {
  const auto exceeds = [](const Measurement& more, const Measurement& less) {
    return has_more_work(more, less, kPlainlySlower) && takes_longer(more, less, kPlainlySlower);
  };
  return exceeds(one, other) || exceeds(other, one);
}

void Balance::add_gain(const Measurement& after, const Measurement& before) {
  if (is_slower(before, after)) gained_seconds_ += std::max(before.seconds - after.seconds, 0.0);
}

void Balance::add_loss(const Measurement& after, const Measurement& before) {
  if (!is_slower(after, before)) return;
  lost_seconds_ += after.timed_out ? INFINITY : std::max(after.seconds - before.seconds, kLeastExtraSeconds);
}

bool Balance::is_acceptable() const { return kGainOverLoss * lost_seconds_ <= gained_seconds_; }

}  // namespace histkeeper
