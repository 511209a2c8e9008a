#include "report/impact.h"

#include <fmt/format.h>
#include <algorithm>

namespace histkeeper {
namespace {

std::string guard_response(const Impact& impact, const std::string& statistics) {
  switch (impact.effect) {
    case Effect::Testing:
      return "; withdrawing " + statistics + " to see whether it recovers";
    case Effect::Unrelated:
      return "; the " + statistics + " are not the cause, and stay";
    case Effect::RolledBack:
      return "; rolled back, and it has recovered";
    case Effect::Outweighed:
      return "; the " + statistics + " stay, as other statements lose more without them";
    case Effect::Inconclusive:
      return "; the " + statistics + " stay, as it was not called in time for a test";
    case Effect::Reported:
      return "; nothing was rolled back, as the policy or the server does not allow it";
    case Effect::Postponed:
      return "; its test waits, as another is under way or has lately cleared the " + statistics;
    case Effect::Blocked:
      return fmt::format("; the rollback is blocked: {}. An administrator can run: {}", impact.obstacle, impact.remedy);
    default:
      return "";
  }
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
  return fmt::format("statement {} went from {} a call with the new {} of {}{}", short_id(impact.statement),
                     costs_text(impact), statistics, impact.installs.text(), guard_response(impact, statistics));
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
  if (total.effects.empty()) return "no statement has been measured around an install yet";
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
