#include "daemon/guard/experiment.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/json.h"
#include "base/slowdown.h"

namespace histkeeper {
namespace {

constexpr double kFewestReadings = 2;
// A difference that noise still hides after this many readings counts as none.
constexpr double kMostReadings = 15;
// These bound how often plans change. Whatever has not been put back by then stays out.
constexpr int kMostRelapses = 4;
constexpr int kMostProbes = 14;
// Others may replace the suspects this often during one experiment.
constexpr int kMostDisplacements = 5;
// Each ANALYZE takes this many times the sample of the last. The third finds a value that the first misses five times
// in six.
constexpr int kSampleGrowth = 4;
constexpr int kMostAnalyzes = 3;
// Other statements may lose by a rollback while the mended statement is not called. These limit that loss, counted in
// slow calls of the mended statement. The first holds during the experiment, and the second during its review.
constexpr double kAffordableLoss = 20;
constexpr double kReviewSlack = 2;
// For this many poll intervals, other statements may lose more than that.
constexpr int kBriefPolls = 30;

}  // namespace

Experiment::Experiment(Start start, Instant now)
    : suspects_(std::move(start.suspects)),
      unlikely_(start.unlikely == suspects_.items.size() ? 0 : start.unlikely),
      out_(suspects_.items.size()),
      analyzes_(start.analyzes),
      is_repeat_(start.is_repeat),
      measure_(start.measure),
      baseline_(start.baseline),
      slow_(start.slow),
      peers_(std::move(start.peers)),
      patience_(start.patience),
      began_at_(now),
      heard_at_(now) {
  if (analyzes_ > 0) {
    phase_ = Phase::Reanalyze;
    return;
  }
  std::fill(out_.begin() + static_cast<ptrdiff_t>(unlikely_), out_.end(), true);
  if (!is_repeat_) return;
  phase_ = Phase::Review;
  effect_ = Effect::RolledBack;
}

int Experiment::sample_factor() const { return static_cast<int>(std::pow(kSampleGrowth, analyzes_ - 1)); }

Experiment::Placement Experiment::placement(size_t suspect) const {
  if (effect_ != Effect::Testing)
    return effect_ == Effect::RolledBack && out_[suspect] ? Placement::HeldBack : Placement::Released;
  const bool probed = phase_ == Phase::Repeat ||
                      (phase_ == Phase::Narrow && suspect >= ranges_.front().from && suspect < ranges_.front().to);
  return out_[suspect] && !probed ? Placement::Withdrawn : Placement::Installed;
}

Installs Experiment::withdrawn() const {
  Installs installs;
  for (size_t i = out_.size(); i-- > 0;) {
    if (placement(i) == Placement::Withdrawn || placement(i) == Placement::HeldBack)
      installs.items.push_back(suspects()[i]);
  }
  return installs;
}

void Experiment::on_placed(Instant now) {
  placed_at_ = heard_at_ = now;
  next_stall_ = kNever;
  if (phase_ != Phase::Review) return;
  is_slow_ = false;
  // Suspects that are not held back have been released, and another experiment may take them from now on.
  suspects_ = withdrawn();
  out_.assign(suspects_.items.size(), true);
}

void Experiment::on_displaced() {
  if (effect_ != Effect::Testing || phase_ == Phase::Reanalyze || !is_in_place()) return;
  ++displacements_;
  is_slow_ = true;
  await_placement();
}

void Experiment::await_placement() {
  placed_at_ = kNever;
  now_ = {};
  for (auto& [key, peer] : peers_) peer.now = {};
}

bool Experiment::observe_plan(bool is_slow_plan) {
  if (phase_ == Phase::Withdraw && is_slow_plan && !out_.front()) {
    after_withdrawal(false);
  } else if (phase_ == Phase::Narrow) {
    // No load can mimic a plan, so the slowdown need not come back once more.
    was_repeated_ = was_repeated_ || is_slow_plan;
    is_slow_ = is_slow_plan;
    after_probe(is_slow_plan);
  } else {
    return false;
  }
  await_placement();
  return true;
}

void Experiment::observe(const StatementKey* peer, const Calls& calls) {
  if (!is_in_place() || (peer != nullptr && !peers_.contains(*peer))) return;
  if (!calls.have_ended && measure_ != Measure::Time) return;
  if (peer == nullptr) heard_at_ = calls.until;
  if (!calls.may_straddle(placed_at_)) (peer == nullptr ? now_ : peers_.at(*peer).now) += calls.usage;
}

std::optional<bool> Experiment::exceeds(const Usage& more, const Usage& less, const Usage& other) const {
  const double readings = now_.readings;
  if (readings == 0) return std::nullopt;
  const UsageChange change = compare_usage(measure_, less, more, other);
  if (change.is_slower_by(kOtherPlan))
    return readings >= change.readings_needed(1) ? std::optional(true) : std::nullopt;
  const bool same = change.is_steady && change.ratio < kSamePlan && change.ratio > 1 / kSamePlan;
  if (same || readings >= (change.ratio < kOtherPlan ? change.readings_needed(kFewestReadings) : kMostReadings))
    return false;
  return std::nullopt;
}

bool Experiment::is_unsure() const {
  return now_.readings >= kMostReadings && compare_usage(measure_, baseline_, now_).looks_slower_by(kSurelySlower);
}

// The few slow calls may differ too much for any number of quick ones to stand out from them. Many calls that cost what
// the baseline did are a recovery all the same, since a relapse has yet to prove the cause.
std::optional<bool> Experiment::has_recovered() const {
  const auto verdict = exceeds(slow_, now_, baseline_);
  if (verdict != false || now_.readings < kMostReadings) return verdict;
  return compare_usage(measure_, now_, slow_).looks_slower_by(kSurelySlower) && !is_unsure();
}

// The readings that showed the recovery may have been low by chance, so the cost has to be above the baseline too.
// That comparison allows for no noise. A baseline may be a single reading, and then its noise would hide any relapse,
// however many readings the experiment adds.
std::optional<bool> Experiment::has_relapsed() const {
  const auto beyond_mended = exceeds(now_, mended_, baseline_);
  if (!beyond_mended.value_or(false)) return beyond_mended;
  return compare_usage(measure_, baseline_, now_).looks_slower_by(kOtherPlan);
}

// Work may have grown with the data under either plan, while one of them takes far longer for it.
void Experiment::try_other_measures() {
  const bool would_clear_all = phase_ == Phase::Withdraw && out_.front() && has_recovered() == false;
  if (!would_clear_all) return;
  const auto* const other = std::ranges::find_if(kMeasures, [&](Measure measure) {
    return measure > measure_ && compare_usage(measure, now_, slow_).looks_slower_by(kOtherPlan);
  });
  if (other != kMeasures.end()) measure_ = *other;
}

// What all have spent since the last change, beyond what they would have with the new histograms.
double Experiment::net_loss() const {
  double loss = (now_.cost_per_call(measure_) - slow_.cost_per_call(measure_)) * now_.calls;
  for (const auto& [key, peer] : peers_) {
    const UsageChange change = compare_usage(measure_, peer.before, peer.now);
    if (change.is_slower_by(kOtherPlan) || change.is_faster_by(kOtherPlan)) loss += change.extra_cost * peer.now.calls;
  }
  return loss;
}

bool Experiment::advance(Instant now, Duration poll_interval) {
  if (!is_in_place() || is_over()) return false;
  try_other_measures();
  const double slow_call = slow_.cost_per_call(measure_);
  const bool is_probing = phase_ == Phase::Narrow || phase_ == Phase::Repeat;
  const auto verdict = is_probing ? has_relapsed() : has_recovered();
  if (verdict) is_slow_ = *verdict == is_probing;
  if (phase_ == Phase::Review) {
    const bool outweighed = net_loss() > kReviewSlack * slow_call;
    if (!outweighed && now < placed_at_ + patience_) return false;
    end(outweighed ? Effect::Outweighed : Effect::RolledBack);
  } else if (verdict) {
    take_verdict(*verdict);
  } else if (displacements_ > kMostDisplacements) {
    doubt_ = Doubt::Displaced;
    end(Effect::Inconclusive);
  } else {
    const bool dear = now > heard_at_ + (kBriefPolls * poll_interval) && net_loss() > kAffordableLoss * slow_call;
    if (!dear && now < std::max(heard_at_, stuck_at_) + patience_) return false;
    doubt_ = Doubt::NoCall;
    end(dear && phase_ == Phase::Verify ? Effect::Outweighed : Effect::Inconclusive);
  }
  await_placement();
  return true;
}

void Experiment::take_verdict(bool verdict) {
  const bool is_probing = phase_ == Phase::Narrow || phase_ == Phase::Repeat;
  if (is_probing && !verdict && is_unsure()) doubt_ = Doubt::Noise;
  if (phase_ == Phase::Withdraw) {
    after_withdrawal(verdict);
  } else if (phase_ == Phase::Narrow) {
    after_probe(verdict);
  } else if (phase_ == Phase::Verify) {
    after_verification(verdict);
  } else if (phase_ == Phase::Reanalyze) {
    after_analyze(verdict);
  } else if (verdict) {
    phase_ = Phase::Verify;
  } else {
    end(Effect::Unrelated);
  }
  if (effect_ == Effect::Unrelated && doubt_ == Doubt::Noise) effect_ = Effect::Inconclusive;
}

void Experiment::after_analyze(bool recovered) {
  if (recovered || analyzes_ >= kMostAnalyzes) {
    end(recovered ? Effect::Reanalyzed : Effect::Reported);
  } else {
    ++analyzes_;
  }
}

void Experiment::after_verification(bool recovered) {
  if (!recovered || net_loss() > 0) {
    end(recovered ? Effect::Outweighed : Effect::Unrelated);
  } else if (measure_ != Measure::Work && !was_blocked_ && !std::exchange(was_repeated_, true)) {
    phase_ = Phase::Repeat;
  } else {
    phase_ = Phase::Review;
    effect_ = Effect::RolledBack;
  }
}

void Experiment::after_withdrawal(bool recovered) {
  const bool all_out = out_.front();
  if (recovered) {
    mended_ = now_;
    const bool widened = all_out && unlikely_ > 0;
    ranges_ = {{unlikely_, out_.size(), widened ? Range::Guilt::Unknown : Range::Guilt::Guilty}};
    if (widened) ranges_.push_back({0, unlikely_, Range::Guilt::Guilty});
    choose_probe();
  } else if (all_out) {
    end(Effect::Unrelated);
  } else {
    out_.assign(out_.size(), true);
  }
}

void Experiment::after_probe(bool relapsed) {
  Range& probe = ranges_.front();
  const bool first_half = probe.guilt == Range::Guilt::FirstHalf;
  if (relapsed) {
    ++relapses_;
    probe.guilt = Range::Guilt::Guilty;
    // The second half is probably innocent, so trying it next puts the most back at the least risk.
    if (first_half) std::swap(ranges_[0], ranges_[1]);
  } else {
    std::fill(out_.begin() + static_cast<ptrdiff_t>(probe.from), out_.begin() + static_cast<ptrdiff_t>(probe.to),
              false);
    mended_ += now_;
    ranges_.pop_front();
    if (first_half) ranges_.front().guilt = Range::Guilt::Guilty;
  }
  choose_probe();
}

void Experiment::choose_probe() {
  while (!ranges_.empty() && ranges_.front().guilt == Range::Guilt::Guilty) {
    const auto [from, to, guilt] = ranges_.front();
    if (to - from == 1 && relapses_ == 0) break;
    ranges_.pop_front();
    if (to - from == 1) continue;
    ranges_.push_front({(from + to) / 2, to});
    ranges_.push_front({from, (from + to) / 2, Range::Guilt::FirstHalf});
  }
  const bool goes_on =
      !was_blocked_ && !ranges_.empty() && (relapses_ == 0 || (relapses_ < kMostRelapses && probes_ < kMostProbes));
  phase_ = goes_on ? Phase::Narrow : Phase::Verify;
  ++probes_;
  if (!goes_on && relapses_ == 0 && !was_blocked_) end(Effect::Unrelated);
}

void Experiment::end(Effect effect) {
  phase_ = Phase::Over;
  effect_ = effect;
}

std::string Experiment::serialize() const {
  const auto micros = [](Instant instant) { return instant.time_since_epoch().count(); };
  const auto range_json = [](const Range& range) {
    return Json::array({range.from, range.to, static_cast<int>(range.guilt)});
  };
  const auto peer_json = [](const auto& peer) {
    return Json::array(
        {peer.first.digest, peer.first.schema, peer.second.before.serialize(), peer.second.now.serialize()});
  };
  return Json::object({{"phase", static_cast<int>(phase_)},
                       {"effect", name_of(effect_)},
                       {"suspects", suspects_.serialize()},
                       {"unlikely", unlikely_},
                       {"out", Json::array_of(out_, [](bool out) { return out; })},
                       {"ranges", Json::array_of(ranges_, range_json)},
                       {"probes", probes_},
                       {"relapses", relapses_},
                       {"displacements", displacements_},
                       {"analyzes", analyzes_},
                       {"is_repeat", is_repeat_},
                       {"doubt", static_cast<int>(doubt_)},
                       {"is_slow", is_slow_},
                       {"was_repeated", was_repeated_},
                       {"was_blocked", was_blocked_},
                       {"measure", name_of(measure_)},
                       {"baseline", baseline_.serialize()},
                       {"slow", slow_.serialize()},
                       {"mended", mended_.serialize()},
                       {"now", now_.serialize()},
                       {"peers", Json::array_of(peers_, peer_json)},
                       {"patience", patience_.count()},
                       {"began_at", micros(began_at_)},
                       {"placed_at", micros(placed_at_)},
                       {"heard_at", micros(heard_at_)},
                       {"next_placement", micros(next_placement_)},
                       {"next_stall", micros(next_stall_)}})
      .dump();
}

Experiment Experiment::deserialize(const std::string& stored) {
  const Json json = Json::parse(stored);
  const auto count = [](const Json& number) { return static_cast<size_t>(number.as_number()); };
  const auto time = [&](const char* key) { return Duration(count(json.at(key))); };
  const auto usage = [](const Json& text) { return Usage::deserialize(text.text()); };
  Experiment read;
  read.phase_ = static_cast<Phase>(count(json.at("phase")));
  read.effect_ = names(Effect()).parse(json.at("effect").text());
  read.suspects_ = Installs::deserialize(json.at("suspects").text());
  read.unlikely_ = count(json.at("unlikely"));
  for (const Json& out : json.at("out").items()) read.out_.push_back(out.as_bool());
  for (const Json& range : json.at("ranges").items()) {
    const std::vector<Json>& fields = range.items();
    read.ranges_.push_back({count(fields.at(0)), count(fields.at(1)), static_cast<Range::Guilt>(count(fields.at(2)))});
  }
  read.probes_ = static_cast<int>(count(json.at("probes")));
  read.relapses_ = static_cast<int>(count(json.at("relapses")));
  // Formats 2 and 3 of the store lack these.
  if (const Json* measure = json.find("measure")) {
    read.measure_ = names(Measure()).parse(measure->text());
    read.is_slow_ = json.at("is_slow").as_bool();
    read.was_repeated_ = json.at("was_repeated").as_bool();
    read.was_blocked_ = json.at("was_blocked").as_bool();
  }
  read.baseline_ = usage(json.at("baseline"));
  read.slow_ = usage(json.at("slow"));
  read.mended_ = usage(json.at("mended"));
  read.now_ = usage(json.at("now"));
  for (const Json& peer : json.at("peers").items()) {
    const std::vector<Json>& fields = peer.items();
    read.peers_[{fields.at(0).text(), fields.at(1).text()}] = {usage(fields.at(2)), usage(fields.at(3))};
  }
  read.patience_ = time("patience");
  read.began_at_ = Instant(time("began_at"));
  read.placed_at_ = Instant(time("placed_at"));
  read.heard_at_ = Instant(time("heard_at"));
  // Formats 2 to 8 lack these.
  if (json.find("next_stall") != nullptr) {
    read.next_placement_ = Instant(time("next_placement"));
    read.next_stall_ = Instant(time("next_stall"));
  }
  // Formats 2 to 9 lack these.
  if (json.find("analyzes") != nullptr) {
    read.displacements_ = static_cast<int>(count(json.at("displacements")));
    read.analyzes_ = static_cast<int>(count(json.at("analyzes")));
    read.is_repeat_ = json.at("is_repeat").as_bool();
    read.doubt_ = static_cast<Doubt>(count(json.at("doubt")));
  }
  return read;
}

}  // namespace histkeeper
