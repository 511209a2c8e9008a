#include <fmt/format.h>
#include <algorithm>
#include <cmath>

#include "base/slowdown.h"
#include "cli/terminal.h"
#include "cli/trying.h"

namespace histkeeper {
namespace {

constexpr size_t kTopOfLogs = 100;
constexpr size_t kTopOfServer = 20;
constexpr size_t kBarCells = 8;

using Tried = TrialCandidate::Kind;

Strings subjects_of(const TrialReport& report, const Choice& choice,
                    const std::function<bool(const TrialCandidate&)>& test) {
  Strings names;
  for (const size_t number : choice) {
    if (test(report.candidates[number])) names.push_back(report.candidates[number].subject());
  }
  return names;
}

Strings new_histograms(const TrialReport& report, const Choice& choice) {
  return subjects_of(report, choice,
                     [](const TrialCandidate& each) { return each.kind == Tried::Histogram && !each.obstacle; });
}

Strings deciding_names(const TrialReport& report, const SearchResult::Query& query) {
  Strings names;
  for (const size_t number : query.deciding)
    names.push_back(report.candidates[number].subject() + (report.candidates[number].withdraws() ? " withdrawn" : ""));
  return names;
}

std::span<const SearchResult::Query> given_queries(const TrialReport& report) {
  return std::span(report.result.queries).first(report.given);
}

struct TrialTotals {
  double before = 0;
  double after = 0;
  double geometric_mean = 1;  // of after by before
};

TrialTotals totals_of(const TrialReport& report) {
  TrialTotals totals;
  for (const SearchResult::Query& query : given_queries(report)) {
    totals.before += query.before.seconds;
    totals.after += query.after.seconds;
    totals.geometric_mean *=
        std::pow(query.after.seconds / query.before.seconds, 1.0 / static_cast<double>(report.given));
  }
  return totals;
}

Strings forgone_gains(const TrialReport& report) {
  Strings lines;
  for (const auto& [query, forgone] : report.result.forgone) {
    lines.push_back(fmt::format(
        "{} would take {} after {}. That is not done, since {} would take {} instead of {}.",
        report.queries[query].name, cost_text(forgone.with, report.work_unit),
        join(forgone.candidates, " and ", [&](size_t number) { return report.candidates[number].description; }),
        report.queries[forgone.loss.query].name, cost_text(forgone.loss.with, report.work_unit),
        cost_text(forgone.loss.without, report.work_unit)));
  }
  return lines;
}

Json trial_json(const TrialReport& report, bool applied) {
  Json queries = Json::array();
  Json variants = Json::array();
  for (size_t i = 0; i < report.queries.size(); ++i) {
    const SearchResult::Query& query = report.result.queries[i];
    const WorkloadQuery& given = report.queries[i];
    (i < report.given ? queries : variants)
        .push(Json::object({{"name", given.name},
                            {"text", given.text},
                            {"prepared", given.runnable.text.is_prepared()},
                            {"logged_calls", given.logged.calls},
                            {"logged_ms", given.logged.total_seconds * 1000},
                            {"before", measurement_json(query.before)},
                            {"with_all", measurement_json(query.with_all)},
                            {"after", measurement_json(query.after)},
                            {"plan_changed", query.after.plan != query.before.plan},
                            {"changed_by", Json::array_of(deciding_names(report, query))}}));
  }
  const auto left_out_json = [&](const auto& left) {
    return Json::object({{"column", report.candidates[left.first].subject()},
                         {"query", report.queries[left.second.query].name},
                         {"with", measurement_json(left.second.with)},
                         {"without", measurement_json(left.second.without)}});
  };
  Json untried = Json::array();
  for (const TrialCandidate& candidate : report.candidates) {
    if (candidate.obstacle)
      untried.push(Json::object({{"statistic", candidate.subject()}, {"reason", *candidate.obstacle}}));
  }
  const TrialTotals totals = totals_of(report);
  const Choice& chosen = report.result.chosen;
  return Json::object({{"applied", applied},
                       {"before_ms", totals.before * 1000},
                       {"after_ms", totals.after * 1000},
                       {"geometric_mean", totals.geometric_mean},
                       {"work_unit", report.work_unit},
                       {"queries", queries},
                       {"other_values", variants},
                       {"chosen", Json::array_of(new_histograms(report, chosen))},
                       {"withdrawn", Json::array_of(subjects_of(report, chosen, &TrialCandidate::withdraws))},
                       {"indexes", Json::array_of(subjects_of(report, chosen,
                                                              [](const TrialCandidate& each) {
                                                                return each.is_of_index() && !each.withdraws();
                                                              }))},
                       {"left_out", Json::array_of(report.result.left_out, left_out_json)},
                       {"forgone", Json::array_of(forgone_gains(report))},
                       {"untried", untried},
                       {"refused", refusals_json(report.refused)}});
}

void print_changed_queries(const TrialReport& report) {
  constexpr size_t kNameCells = 24;
  constexpr size_t kLeastTextCells = 30;
  constexpr size_t kCellsInAPipe = 160;
  const auto queries = given_queries(report);
  std::vector<size_t> changed;
  double longest = 0;
  double unchanged_seconds = 0;
  for (size_t i = 0; i < queries.size(); ++i) {
    const bool is_same = queries[i].after.plan == queries[i].before.plan;
    unchanged_seconds += is_same ? queries[i].before.seconds : 0;
    if (is_same) continue;
    changed.push_back(i);
    longest = std::max({longest, queries[i].before.seconds, queries[i].after.seconds});
  }
  std::ranges::stable_sort(changed, std::less(),
                           [&](size_t i) { return queries[i].after.seconds - queries[i].before.seconds; });
  const auto table_with = [&](size_t text_cells) {
    TextTable table({"QUERY", "#BEFORE", "", "#AFTER", "", "PLAN CHANGED BY", "TEXT"});
    for (const size_t i : changed) {
      const SearchResult::Query& query = queries[i];
      table.add({fit_text(report.queries[i].name, kNameCells), time_text(query.before),
                 bar_text(query.before.seconds / longest, kBarCells), time_text(query.after),
                 bar_text(query.after.seconds / longest, kBarCells),
                 fit_text(query.deciding.empty() ? "several together" : join(deciding_names(report, query), ", "),
                          2 * kNameCells),
                 fit_text(report.queries[i].text, text_cells)});
    }
    return table;
  };
  const size_t width = terminal_size().value_or(TerminalSize{kCellsInAPipe}).columns;
  const size_t leading = table_with(1).leading_width();
  if (!changed.empty()) table_with(std::max(width, leading + kLeastTextCells) - leading - 1).print();
  const size_t same = queries.size() - changed.size();
  if (same > 0)
    print_line(fmt::format("{} {} the same plan, and {} {}.", same, same == 1 ? "query keeps" : "queries keep",
                           same == 1 ? "takes" : "take", format_millis(unchanged_seconds)));
}

void print_trial(const TrialReport& report, bool applied) {
  const SearchResult& result = report.result;
  print_changed_queries(report);
  const TrialTotals totals = totals_of(report);
  print_line();
  print_line(fmt::format("In total {} before and {} after; the geometric mean of after/before is {:.2f}.",
                         format_millis(totals.before), format_millis(totals.after), totals.geometric_mean));
  if (const auto prepared =
          std::ranges::count_if(std::span(report.queries).first(report.given),
                                [](const WorkloadQuery& query) { return query.runnable.text.is_prepared(); }))
    print_line(fmt::format("{} of the queries ran as prepared statements, with parameters.", prepared));
  const auto is_slow = [](const SearchResult::Query& query) { return is_slower(query.after, query.before); };
  if (report.planned_variants > 0)
    print_line(fmt::format(
        "The queries were also planned with frequent and rare values, in {} forms{}.", report.planned_variants,
        std::ranges::any_of(std::span(result.queries).subspan(report.given), is_slow) ? "" : "; none gets slower"));
  for (size_t i = 0; i < result.queries.size(); ++i) {
    if (!is_slow(result.queries[i])) continue;
    print_line(
        fmt::format("{} takes {} instead of {}. The set is chosen all the same, because other queries gain at least {} "
                    "times as much.",
                    report.queries[i].name, cost_text(result.queries[i].after, report.work_unit),
                    cost_text(result.queries[i].before, report.work_unit), kGainOverLoss));
  }
  for (const auto& [candidate, loss] : result.left_out) {
    print_line(fmt::format("{} is left out{}: with it, {} takes {} instead of {}.",
                           report.candidates[candidate].subject(), applied ? " and held back" : "",
                           report.queries[loss.query].name, cost_text(loss.with, report.work_unit),
                           cost_text(loss.without, report.work_unit)));
  }
  for (const std::string& line : forgone_gains(report)) print_line(line);
  for (const size_t number : result.chosen) {
    if (report.candidates[number].kind != Tried::Histogram)
      print_line(fmt::format("The set includes {}.", report.candidates[number].description));
  }
  const size_t chosen = new_histograms(report, result.chosen).size();
  const auto tried = std::ranges::count_if(
      report.candidates, [](const TrialCandidate& each) { return each.kind == Tried::Histogram && !each.obstacle; });
  print_line(
      applied ? fmt::format("{} of {} new histograms are installed.", chosen, tried)
              : fmt::format("The statistics are as they were. --apply installs this set, with {} of {} new histograms.",
                            chosen, tried));
  const auto queries = given_queries(report);
  const auto slowest =
      std::ranges::max_element(queries, {}, [](const SearchResult::Query& query) { return query.after.seconds; });
  const WorkloadQuery& query = report.queries[static_cast<size_t>(slowest - queries.begin())];
  print_line(fmt::format("The slowest query {} {}, at {}: {}", applied ? "is now" : "would be", query.name,
                         time_text(slowest->after), fit_text(query.text, 60)));
  print_line(
      "A trial does not look at expressions, dependent columns, row counts or settings; `histkeeper diagnose` does.");
}

}  // namespace

int trial_command(const Arguments& arguments) {
  if (arguments.workload.empty() && !arguments.from_server) throw UsageError("give --workload PATH or --from-server");
  TrialReport report;
  with_trial_session(
      arguments, arguments.from_server ? kTopOfServer : kTopOfLogs,
      [&](ManualSession& session, const TrialRequest& request) { report = run_trial(session, request); });
  const bool could_try =
      report.candidates.empty() ||
      std::ranges::any_of(report.candidates, [](const TrialCandidate& each) { return !each.obstacle; });
  if (arguments.json) {
    print_json(trial_json(report, arguments.apply));
  } else if (could_try) {
    print_trial(report, arguments.apply);
  }
  if (!could_try) throw Error("no statistic could be tried, so it is unknown what the queries would gain");
  return 0;
}

}  // namespace histkeeper
