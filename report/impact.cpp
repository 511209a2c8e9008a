#include "report/impact.h"

#include <fmt/format.h>
#include <algorithm>

namespace histkeeper {
namespace {

std::string guard_response(const Impact& impact, const std::string& statistics) {
  const std::string since = impact.is_slow ? "" : ". It has recovered since";
  const std::string mended = impact.is_slow ? ", but it is slow again" : ", and it has recovered";
  switch (impact.effect) {
    case Effect::Testing:
      return impact.obstacle.empty() ? "; withdrawing " + statistics + " to see whether it recovers"
                                     : "; running ANALYZE again to see whether it recovers, because " + impact.obstacle;
    case Effect::Unrelated:
      return "; the " + statistics + " are not the cause, and stay";
    case Effect::RolledBack:
      return "; rolled back" + mended;
    case Effect::Reanalyzed:
      return "; histkeeper ran ANALYZE again" + mended;
    case Effect::Outweighed:
      return "; the " + statistics + " stay, as other statements lose more without them" + since;
    case Effect::Inconclusive:
      return fmt::format("; the {} stay, as {}{}", statistics,
                         impact.obstacle.empty() ? "it was not called in time for a test" : impact.obstacle, since);
    case Effect::Reported:
      return fmt::format("; nothing was rolled back, as {}{}",
                         impact.obstacle.empty() ? "the policy or the server does not allow it" : impact.obstacle,
                         since);
    case Effect::Recurring:
      return "; they keep coming back, so histkeeper has stopped mending the statement for a day" + since;
    case Effect::Stale:
      return "; nothing was refreshed, as histkeeper only watches the table (`refresh: false`)" + since;
    case Effect::Postponed:
      return "; its test waits, as another is under way or has lately cleared the " + statistics;
    case Effect::Blocked:
      return "; the rollback is blocked: " + impact.obstacle;
    default:
      return "";
  }
}

// Who has made the change, when, and what it was.
Strings change_sentences(const Impact& impact) {
  constexpr size_t kMostDescribed = 3;
  Strings sentences;
  Instant changed_at = impact.installed_at;
  for (const Install& install : impact.installs.items) {
    // Where no column is known to be used, the largest changes are all that a reader has to go by.
    if (install.is_named != impact.installs.items.front().is_named || install.shift.text.empty() ||
        sentences.size() == kMostDescribed)
      continue;
    if (sentences.empty() && install.changed_at != kNever) changed_at = install.changed_at;
    sentences.push_back(fmt::format("In {}, {}.", install.text(), install.shift.text));
  }
  const bool by_others = impact.installs.changed_by() == Changer::Others;
  if ((by_others && impact.effect != Effect::Stale) || impact.effect == Effect::Reported) {
    sentences.insert(sentences.begin(), fmt::format("{} made the change at {}.",
                                                    by_others ? "The server, a job or a person" : "histkeeper",
                                                    format_rfc3339(changed_at)));
  }
  return sentences;
}

// The cost as it was measured, without a correction for the server's pace.
double measured_cost(const Impact& impact, const Usage& usage) {
  return impact.measure == Measure::Time ? 1e6 * usage.seconds_per_call() : usage.cost_per_call(impact.measure);
}

std::string costs_text(const Impact& impact) {
  const double before = measured_cost(impact, impact.before);
  const double after = measured_cost(impact, impact.after);
  if (impact.measure == Measure::Work)
    return fmt::format("{} to {} {}", format_count(before), format_count(after), impact.unit);
  return fmt::format("{} to {}{}", format_millis(before / 1e6), format_millis(after / 1e6),
                     impact.measure == Measure::Cpu ? " of CPU" : "");
}

}  // namespace

std::string change_text(const Impact& impact) {
  if (impact.effect == Effect::Same) return "the same";
  const double ratio = (measured_cost(impact, impact.after) + 1) / (measured_cost(impact, impact.before) + 1);
  const double factor = std::max(ratio, 1 / ratio);
  return fmt::format("{:.{}f}x {} {}", factor, factor < 10 ? 1 : 0, ratio < 1 ? "less" : "more",
                     impact.measure == Measure::Cpu ? "CPU" : name_of(impact.measure));
}

std::string describe(const Impact& impact) {
  const std::string statistics =
      std::ranges::all_of(impact.installs.items, &StatisticId::is_histogram, &Install::statistic) ? "histograms"
                                                                                                  : "statistics";
  const std::string lead =
      fmt::format("statement {} went from {} a call with the {} {} of {}{}", short_id(impact.statement),
                  costs_text(impact), impact.effect == Effect::Stale ? "stale" : "new", statistics,
                  impact.installs.text(), guard_response(impact, statistics));
  Strings sentences = change_sentences(impact);
  sentences.insert(sentences.end(), {impact.note, impact.running_calls});
  if (!impact.remedy.empty() && impact.is_slow)
    sentences.push_back(
        (impact.effect == Effect::Blocked ? "An administrator can run: " : "To undo the change, run: ") +
        impact.remedy);
  std::erase(sentences, "");
  return sentences.empty() ? lead : lead + ". " + join(sentences, " ");
}

ImpactTotal total_impact(const std::vector<Impact>& impacts) {
  ImpactTotal total;
  for (const Impact& impact : impacts) {
    ++total.effects[impact.effect];
    if (!impact.lasts()) continue;
    const double calls = impact.after.calls;
    total.before += {.calls = calls,
                     .work = calls * impact.before.work_per_call(),
                     .seconds = calls * impact.before.seconds_per_call()};
    total.after += impact.after;
  }
  return total;
}

std::string summarize(const ImpactTotal& total) {
  if (total.effects.empty()) return "no statement has been measured around a change of statistics yet";
  std::string counts = join(total.effects, ", ", [](const auto& count) {
    return fmt::format("{} {}", count.second, replace_all(name_of(count.first), "_", " "));
  });
  if (total.after.calls == 0) return counts;
  return fmt::format("{}; the {} measured calls that changed took {} instead of {}, and {} of the work", counts,
                     format_count(total.after.calls), format_millis(total.after.seconds),
                     format_millis(total.before.seconds),
                     format_percent(total.after.work / std::max(total.before.work, 1.0)));
}

}  // namespace histkeeper
