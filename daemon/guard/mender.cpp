#include "daemon/guard/mender.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/slowdown.h"
#include "daemon/guard/advice.h"
#include "daemon/guard/holds.h"
#include "daemon/guard/staleness.h"
#include "daemon/guard/verdicts.h"
#include "keeper/plan/back_off.h"
#include "keeper/plan/custody.h"
#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

// These are counted in poll intervals.
constexpr int kLeastPatience = 60;
constexpr int kFirstQuietPolls = 6;
constexpr int kPollsUntilBlocked = 6;
constexpr int kPollsBetweenStalls = 60;
constexpr int kPollsToLast = 6;
constexpr Duration kLongestQuiet = std::chrono::days(1);
// An experiment waits for a call this many times as long as the regression took to show.
constexpr int kPatiencePerDelay = 5;
constexpr Duration kMostPatience = std::chrono::days(2);

Installs installs_of(const std::vector<Suspect>& suspects) {
  Installs installs;
  for (const Suspect& suspect : suspects) installs.items.push_back(suspect.install);
  return installs;
}

std::vector<Suspect> those_of(std::vector<Suspect> suspects, const std::function<bool(const Suspect&)>& is_wanted) {
  std::erase_if(suspects, std::not_fn(is_wanted));
  return suspects;
}

void put_off_next_experiment(StatementState& state, const Watch& watch) {
  state.next_experiment = watch.now() + back_off((2 * state.fruitless_experiments++) + 1,
                                                 kFirstQuietPolls * watch.config->poll_interval, kLongestQuiet, 1);
}

bool can_withdraw(const Suspect& suspect) { return !suspect.obstacle; }

// What has mended the statement is named, since the experiment has shown what the statement's text may not.
Installs culprits_of(const Experiment& experiment) {
  Installs culprits = experiment.analyzes() > 0 ? Installs{experiment.suspects()} : experiment.withdrawn();
  for (Install& install : culprits.items) install.is_named = true;
  return culprits;
}

std::string describe_doubt(Experiment::Doubt doubt) {
  if (doubt == Experiment::Doubt::Noise) return "its calls differ so much that the test could not tell";
  return doubt == Experiment::Doubt::Displaced ? "others kept replacing them during the test" : "";
}

}  // namespace

void Mender::find_experiments() {
  subjects_.clear();
  for (auto& [key, known] : statements_.all()) {
    if (known.experiment) subjects_.push_back(&known);
  }
}

bool Mender::is_disturbed(const KnownStatement& known) const {
  return std::ranges::any_of(subjects_, [&](const KnownStatement* subject) {
    return subject->is_under_test() && subject->experiment->peers().contains(known.state.key) &&
           (!known.is_watched() || known.state.installed_at <= subject->experiment->began_at());
  });
}

// Experiments in vain make the next one wait, but not after a change by others that has done drastic harm.
bool Mender::may_test(const KnownStatement& known) const {
  const bool is_emergency =
      known.state.installs.changed_by() == Changer::Others && known.change_since_install().ratio >= kDrasticallySlower;
  return (is_emergency || watch_.now() >= known.state.next_experiment) && !is_disturbed(known);
}

bool Mender::has_lasted(const KnownStatement& known, const Usage& calls, Instant since) const {
  return !change_between(known.expected_for(calls), calls).may_pass_by_itself() ||
         (watch_.now() >= since + (kPollsToLast * watch_.config->poll_interval) && calls.readings >= kReadingsToClear &&
          known.looks_regressed(known.latest));
}

void Mender::explain(KnownStatement& known) {
  const bool is_due =
      known.has_surely_regressed(known.unexplained) && has_lasted(known, known.unexplained, known.unexplained_since);
  if (!is_due && known.looks_regressed(known.unexplained) && known.unexplained.readings < kReadingsToGiveUp) return;
  known.state.since_install = std::exchange(known.unexplained, {});
  known.state.installed_at = known.unexplained_since;
  if (!is_due || !report_stale_histograms(known)) known.stop_watching();
}

bool Mender::report_stale_histograms(KnownStatement& known) {
  StatementState& state = known.state;
  if (!is_worth_reporting(state.baseline, state.since_install) || watch_.now() < state.next_experiment) return false;
  const Installs stale = stale_histograms(session_, known);
  // The inspection may have found that a table has grown.
  statements_.update_table_sizes(known);
  if (stale.items.empty() || !known.has_surely_regressed(state.since_install)) {
    put_off_next_experiment(state, watch_);
    return false;
  }
  impacts_.record(known, Effect::Stale, [&](Impact& impact) {
    impact.installs = stale;
    impact.note = advice_on_staleness(stale);
  });
  state.fruitless_experiments = 0;
  known.stop_watching();
  return true;
}

StatementNames Mender::clearest_names(KnownStatement& known) {
  if (!known.state.cut_off) return known.names;
  running_.catch_call(known);
  if (!known.call || known.call->cut_off) return known.names;
  StatementNames names = statements_.names_of(*known.call);
  // Other calls with the same digest may use the rest.
  for (Install& install : known.state.installs.items) install.is_named = use_of(names, install) > Use::Possible;
  return names;
}

void Mender::respond(KnownStatement& known) {
  StatementState& state = known.state;
  const bool may_withdraw = may_withdraw_any(session_, state.installs);
  if (may_withdraw && !may_test(known) && known.tested.items.empty()) {
    impacts_.record(known, Effect::Postponed);
    return;
  }
  if (!may_withdraw && !has_lasted(known, state.since_install, state.installed_at)) {
    impacts_.record(known, Effect::Slower);
    return;
  }
  known.suspect_dormant();
  const StatementNames names = clearest_names(known);
  describe_changes(session_, state.installs);
  auto suspects = examine_suspects(session_, state.installs);
  // The inspection may have found that a table has grown.
  statements_.update_table_sizes(known);
  if (!suspects || !known.has_surely_regressed(state.since_install)) return;
  for (Suspect& suspect : *suspects) {
    if (!suspect.obstacle && known.tested.find(suspect.install) != nullptr)
      suspect.obstacle = "the statistics of expressions and of several columns cannot be put back";
  }
  if (std::ranges::any_of(*suspects, can_withdraw)) {
    start_withdrawal(known, names, std::move(*suspects));
  } else {
    respond_without_test(known, *suspects);
  }
}

void Mender::respond_without_test(KnownStatement& known, const std::vector<Suspect>& suspects) {
  const Installs installs = likeliest(installs_of(suspects));
  if (suspects.empty() || !is_worth_reporting(known.state.baseline, known.state.since_install) ||
      !points_at_statistics(known.change_since_install(), known.quick_readings < kReadingsToAct, installs)) {
    if (!unrefreshed_tables(session_, known).empty() && report_stale_histograms(known)) return;
    impacts_.record(known, Effect::Slower, [](Impact& impact) {
      impact.note =
          "Little points at the statistics, so its data or the values of its parameters have probably changed.";
    });
    known.stop_watching();
    return;
  }
  const auto likely =
      those_of(suspects, [&](const Suspect& suspect) { return installs.find(suspect.install) != nullptr; });
  const auto curable = those_of(likely, &Suspect::may_reanalyze);
  if (curable.empty()) {
    const bool only_watches = !session_.inventory().tables().at(installs.items.front().table).policy->refresh;
    report(known, Effect::Reported, installs, likely.front().obstacle.value_or(""),
           only_watches ? "Undoing it takes an account that may change statistics." : "");
  } else if (!may_test(known) && known.tested.items.empty()) {
    impacts_.record(known, Effect::Postponed);
  } else {
    Experiment::Start start = start_for(known, likeliest(installs_of(curable)));
    start.analyzes = 1;
    known.untested = {};
    begin(known, std::move(start), {}, [&](Impact& impact) {
      impact.installs = installs;
      impact.obstacle = curable.front().obstacle.value_or("");
    });
  }
}

void Mender::report(KnownStatement& known, Effect effect, const Installs& installs, const std::string& obstacle,
                    const std::string& note) {
  const std::string remedy = undo_commands(session_, installs, known.state.installed_at);
  watch_.store.transaction([&] {
    impacts_.record(known, effect, [&](Impact& impact) {
      impact.installs = installs;
      impact.obstacle = obstacle;
      impact.remedy = remedy;
      impact.note = note;
    });
    known.stop_watching();
    statements_.save();
  });
}

Experiment::Start Mender::start_for(const KnownStatement& known, const Installs& suspects) const {
  const StatementState& state = known.state;
  return {.suspects = suspects,
          .measure = known.change_since_install().measure,
          .baseline = known.expected_for(state.since_install),
          .slow = state.since_install,
          .patience = std::max(kLeastPatience * watch_.config->poll_interval,
                               std::min(kPatiencePerDelay * (watch_.now() - state.installed_at), kMostPatience))};
}

void Mender::start_withdrawal(KnownStatement& known, const StatementNames& names, std::vector<Suspect> suspects) {
  known.untested =
      installs_of(those_of(suspects, [](const Suspect& suspect) { return suspect.obstacle || suspect.may_reanalyze; }));
  std::erase_if(suspects, std::not_fn(can_withdraw));
  known.tested = installs_of(suspects);
  const size_t unlikely = sort_by_likelihood(session_, names, suspects);
  Experiment::Start start = start_for(known, installs_of(suspects));
  start.unlikely = unlikely;
  for (const auto& [key, other] : statements_.all()) {
    if (&other == &known || named_by(other.names, start.suspects).items.empty()) continue;
    start.peers[key].before = other.state.since_install.calls > 0 ? other.state.since_install : other.state.baseline;
  }
  // The plan of a call with other values might turn on other statistics.
  const bool has_slow_call = known.call && known.call->seconds >= kSurelySlower * start.baseline.seconds_per_call();
  known.plan_probe = has_slow_call && suspects.size() > 1
                         ? PlanProbe::of(session_, *known.call, statements_.names_of(*known.call))
                         : std::nullopt;
  begin(known, std::move(start), suspects, [&](Impact& impact) {
    impact.installs = installs_of(suspects);
    std::ranges::reverse(impact.installs.items);
  });
}

void Mender::begin(KnownStatement& known, Experiment::Start start, const std::vector<Suspect>& held,
                   const ImpactLog::Change& add) {
  watch_.store.transaction([&] {
    hold_suspects(session_, held, short_id(known.state.key));
    if (!known.experiment) subjects_.push_back(&known);
    known.experiment.emplace(std::move(start), watch_.now());
    impacts_.record(known, Effect::Testing, add);
    statements_.save();
  });
}

bool Mender::mend_again(KnownStatement& known, bool is_slow) {
  StatementState& state = known.state;
  Mending& mending = state.mending;
  Installs returned = state.installs;
  // A refresh or a correction of histkeeper's own is a new try, which gets a new experiment.
  std::erase_if(returned.items, [&](const Install& install) {
    const bool is_own_try = install.changed_by == Changer::Histkeeper && mending.analyzes == 0 &&
                            (install.statistic.is_histogram() || install.earlier_version == 0);
    return mending.culprits.find(install) == nullptr || is_own_try;
  });
  if (returned.items.empty() || known.is_under_test()) return false;
  for (Install& install : returned.items) install.is_named = true;
  describe_changes(session_, returned);
  const auto is_alike = [&](const Install& install) {
    return resembles(session_, install, *mending.culprits.find(install));
  };
  if (!is_slow && (has_given_up(mending.relapses, watch_.now()) || std::ranges::none_of(returned.items, is_alike)))
    return false;
  const auto suspects = those_of(
      examine_suspects(session_, returned).value_or(std::vector<Suspect>{}),
      [&](const Suspect& suspect) { return mending.analyzes > 0 ? suspect.may_reanalyze : can_withdraw(suspect); });
  if (suspects.empty()) return false;
  returned = installs_of(suspects);
  const std::string advice = advice_on_recurrence(session_, returned);
  known.must_save = true;
  if (has_given_up(mending.relapses, watch_.now()) || on_lost(mending.relapses, watch_.now())) {
    if (known.has_surely_regressed(state.since_install)) report(known, Effect::Recurring, returned, "", advice);
    return is_slow;
  }
  Experiment::Start start = start_for(known, returned);
  start.measure = mending.measure;
  start.baseline = state.baseline;
  start.slow = mending.slow;
  start.analyzes = mending.analyzes;
  start.is_repeat = true;
  known.untested = {};
  begin(known, std::move(start), mending.analyzes > 0 ? std::vector<Suspect>{} : suspects, [&](Impact& impact) {
    impact.installs = returned;
    if (!is_slow) impact.after = mending.slow;
    if (!is_slow) impact.measure = mending.measure;
    if (mending.analyzes > 0) impact.obstacle = suspects.front().obstacle.value_or("");
    impact.note = "Such statistics have slowed it before, so histkeeper acted at once. " + advice;
  });
  if (mending.analyzes > 0) return true;
  for (Installs* list : {&state.installs, &state.dormant})
    std::erase_if(list->items, [&](const Install& install) { return returned.find(install) != nullptr; });
  known.forget_watched_calls(watch_.now());
  state.impact_id = 0;
  if (!known.is_watched()) known.stop_watching();
  return true;
}

void Mender::on_changed(const Installs& installs) {
  for (KnownStatement* known : subjects_) {
    if (std::ranges::none_of(known->experiment->suspects(),
                             [&](const Install& suspect) { return installs.find(suspect) != nullptr; }))
      continue;
    known->experiment->on_displaced();
    known->must_save = true;
  }
}

void Mender::continue_experiments() {
  for (KnownStatement* known : std::vector(subjects_)) continue_experiment(*known);
}

void Mender::continue_experiment(KnownStatement& known) {
  Experiment& experiment = *known.experiment;
  const Effect before = experiment.effect();
  if (experiment.advance(watch_.now(), watch_.config->poll_interval)) settle(known, before);
  while (!experiment.is_in_place() && watch_.now() >= experiment.next_placement() && place(known) &&
         judge_by_plan(known))
    settle(known, Effect::Testing);
  if (!experiment.is_over() || !experiment.is_in_place()) return;
  known.experiment.reset();
  std::erase(subjects_, &known);
}

bool Mender::judge_by_plan(KnownStatement& known) {
  Experiment& experiment = *known.experiment;
  if (!known.plan_probe || !known.is_under_test()) return false;
  const auto is_slow = known.plan_probe->has_slow_plan(session_, experiment.is_withdrawing());
  // A plan that stays the same with all suspects out says nothing about the calls.
  if (is_slow == true && experiment.is_withdrawing() &&
      experiment.withdrawn().items.size() == experiment.suspects().size())
    known.plan_probe.reset();
  return is_slow && experiment.observe_plan(*is_slow);
}

bool Mender::place(KnownStatement& known) {
  Experiment& experiment = *known.experiment;
  const Duration poll = watch_.config->poll_interval;
  const bool may_wait = watch_.now() >= experiment.next_stall();
  const auto failure =
      attempt_in_table([&] { place_suspects(session_, experiment, short_id(known.state.key), may_wait); });
  known.must_save = true;
  if (!failure) {
    read_(
        [&](const KnownStatement& other) { return &other == &known || experiment.peers().contains(other.state.key); });
    if (experiment.is_urgent()) impacts_.revise(known, [&](Impact& impact) { impact.effect = experiment.effect(); });
    experiment.on_placed(watch_.now());
    return true;
  }
  const bool busy = failure->kind() == ServerError::Kind::Busy;
  const std::string obstacle = error_remark(*failure, {""}).without_values();
  if (!busy) experiment.on_placement_failed(watch_.now() + (kFirstQuietPolls * poll));
  if (may_wait) experiment.on_stalled_in_vain(watch_.now() + (kPollsBetweenStalls * poll));
  watch_.report({.kind = Event::Kind::Failed,
                 .activity = Activity::Guard,
                 .result = busy ? Result::Deferred : Result::Failed,
                 .text = obstacle});
  if (!experiment.is_urgent() || watch_.now() < experiment.heard_at() + (kPollsUntilBlocked * poll)) return false;
  experiment.on_blocked();
  impacts_.revise(known, [&](Impact& impact) {
    impact.effect = Effect::Blocked;
    impact.obstacle = obstacle;
    impact.remedy = unblocking_sql(session_, experiment);
  });
  return false;
}

void Mender::settle(KnownStatement& known, Effect before) {
  known.must_save = true;
  const bool has_outcome = known.experiment->effect() != before;
  // The advice may ask the server, which is not to happen inside a transaction of the store.
  const ImpactLog::Change outcome = has_outcome ? outcome_of(known) : nullptr;
  watch_.store.transaction([&] {
    if (has_outcome) {
      impacts_.revise(known, outcome);
      conclude(known);
    }
    statements_.save();
  });
}

ImpactLog::Change Mender::outcome_of(const KnownStatement& known) {
  const Experiment& experiment = *known.experiment;
  const Effect effect = experiment.effect();
  std::string note;
  std::string obstacle = effect == Effect::Inconclusive ? describe_doubt(experiment.doubt()) : "";
  if (effect == Effect::Unrelated) {
    note = experiment.is_slow()
               ? "It was as slow without them, so its data or the values of its parameters have probably changed."
               : "It became quick again by itself, so load or the values of its parameters had probably slowed it.";
  } else if (effect == Effect::Reanalyzed && !experiment.is_repeat()) {
    note = advice_on_sample(session_, {experiment.suspects()}, experiment.sample_factor());
  } else if (effect == Effect::Reported) {
    obstacle = fmt::format(
        "the earlier statistics cannot be put back, and ANALYZE with up to {} times the usual sample did not help",
        experiment.sample_factor());
    note = "To find a cure, run: histkeeper diagnose --statement " + short_id(known.state.key);
  }
  return [=, culprits = culprits_of(experiment)](Impact& impact) {
    impact.effect = effect;
    impact.obstacle = obstacle;
    if (!note.empty()) impact.note = note;
    if (effect == Effect::RolledBack) impact.installs = culprits;
  };
}

void Mender::conclude(KnownStatement& known) {
  StatementState& state = known.state;
  const Experiment& experiment = *known.experiment;
  known.plan_probe.reset();
  Installs open = std::exchange(known.untested, {});
  if (is_mended(experiment.effect())) {
    state.mending = {culprits_of(experiment), experiment.slow(), experiment.measure(), experiment.analyzes(),
                     state.mending.relapses};
    state.fruitless_experiments = 0;
    state.since_install = {};
    for (const auto& [key, peer] : experiment.peers()) {
      const auto other = statements_.all().find(key);
      if (other != statements_.all().end() && !named_by(other->second.names, state.mending.culprits).items.empty())
        other->second.forget_watched_calls(watch_.now());
    }
    known.stop_watching();
    return;
  }
  state.mending = {};
  put_off_next_experiment(state, watch_);
  std::ranges::move(left_in_place(session_, experiment).items, std::back_inserter(open.items));
  if (experiment.effect() == Effect::Unrelated && experiment.is_slow() && !open.items.empty()) {
    // The watch goes on with the changes that could not be withdrawn.
    state.installs = open;
    state.impact_id = 0;
  } else {
    known.stop_watching();
  }
}

}  // namespace histkeeper
