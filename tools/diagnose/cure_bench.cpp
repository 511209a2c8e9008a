#include "tools/diagnose/cure_bench.h"

#include <algorithm>

#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

bool share_an_answer(const Measurement& one, const Measurement& other) {
  return std::ranges::any_of(one.answers, [&](const Answer& answer) { return other.answers.contains(answer); });
}

CurePart::Means means_of(const Tweak& tweak) {
  if (tweak.is_hint) return CurePart::Means::Hint;
  return tweak.is_for_role ? CurePart::Means::RoleSetting : CurePart::Means::StatementSetting;
}

}  // namespace

Choice CureBench::tweaks_for(Tweak::Aim aim) const {
  Choice numbers;
  for (size_t i = 0; i < tweaks_.size(); ++i) {
    if (tweaks_[i].aim == aim && !refused_tweaks_.contains(candidates_.size() + i))
      numbers.insert(candidates_.size() + i);
  }
  return numbers;
}

Choice CureBench::all_candidates() const {
  Choice numbers;
  for (size_t i = 0; i < candidates_.size(); ++i) numbers.insert(i);
  return numbers;
}

Choice CureBench::statistics_in(const Choice& cure) const {
  Choice numbers = cure;
  std::erase_if(numbers, [&](size_t number) { return number >= candidates_.size(); });
  return bench_.usable(numbers);
}

Choice CureBench::usable(const Choice& cure) const {
  Choice numbers = statistics_in(cure);
  std::ranges::copy_if(cure, std::inserter(numbers, numbers.end()), [&](size_t number) {
    return number >= candidates_.size() && !refused_tweaks_.contains(number);
  });
  return numbers;
}

TrialQuery CureBench::changed_by(const Choice& cure) const {
  TrialQuery query = meter_.query();
  for (const size_t number : usable(cure)) {
    if (number >= candidates_.size()) tweaks_[number - candidates_.size()].change(query);
  }
  return query;
}

void CureBench::with(const Choice& cure, const std::function<void()>& work) {
  bench_.with(all_candidates(), statistics_in(cure), work);
}

Measurement CureBench::measure(const Choice& cure) {
  const Choice tried = usable(cure);
  const std::string variety =
      join(shared(tried, tweaks_for(Tweak::Aim::Resources)), " ", [](size_t number) { return std::to_string(number); });
  Choice tweaks = tried;
  std::erase_if(tweaks, [&](size_t number) { return number < candidates_.size(); });
  Measurement after;
  const auto failure = attempt([&] {
    after = bench_.measure(meter_, {all_candidates(), statistics_in(tried), tweaks, changed_by(tried), variety});
  });
  if (!failure) return after;
  // A server may lack a setting, or take no hint in that place.

  if (failure->ends_connection() || failure->kind() == ServerError::Kind::Busy || tweaks.empty())
    throw ServerError(*failure);
  refused_tweaks_.insert(*tweaks.rbegin());
  return measure(cure);
}

std::vector<CurePart> CureBench::parts_of(const Choice& cure) const {
  std::vector<CurePart> parts;
  for (const size_t number : cure) {
    if (number >= candidates_.size()) {
      const Tweak& tweak = tweaks_[number - candidates_.size()];
      parts.push_back({means_of(tweak), tweak.text, tweak.sql});
    } else {
      const TrialCandidate& candidate = candidates_[number];
      parts.push_back({candidate.kind == TrialCandidate::Kind::Definition ? CurePart::Means::Definition
                                                                          : CurePart::Means::Statistic,
                       candidate.description, candidate.sql, candidate.is_of_column() ? candidate.subject() : ""});
    }
  }
  return parts;
}

Cure CureBench::report_on(const Choice& group) {
  using Outcome = Cure::Outcome;
  const Measurement after = measure(group);
  const Measurement& before = meter_.before();
  const bool is_same = after.plan == before.plan && after.seconds == before.seconds;
  const Outcome outcome = is_same ? Outcome::SamePlan : Outcome::NoGain;
  return {is_cured(after, before) ? Outcome::Helps : outcome, parts_of(usable(group)), after};
}

Cure CureBench::prove(const Choice& best) {
  Cure cure{Cure::Outcome::Proven, parts_of(usable(best)), measure(best)};
  Measurement before = meter_.before();
  Measurement again;
  with(best, [&] { again = meter_.again(changed_by(best)); });
  if (again.plan != cure.after->plan && !is_cured(again, before)) cure.outcome = Cure::Outcome::Unsteady;
  again.merge(*cure.after);
  if (!before.timed_out && !share_an_answer(again, before))
    with({}, [&] { before.merge(meter_.again(meter_.query())); });
  // Rows that change from one run to the next, as on a table that is written to, cannot be compared.
  if (share_an_answer(again, before)) {
    cure.rows = Cure::Rows::Same;
  } else if (before.answers.size() == 1 && again.answers.size() == 1) {
    cure.outcome = Cure::Outcome::OtherRows;
  }
  return cure;
}

}  // namespace histkeeper
