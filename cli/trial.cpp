#include <fmt/format.h>
#include <algorithm>
#include <cmath>
#include <filesystem>
#include <numeric>

#include "cli/commands.h"
#include "cli/context.h"
#include "cli/terminal.h"
#include "daemon/trial/trial.h"
#include "daemon/trial/undo.h"

namespace histkeeper {
namespace {

constexpr size_t kMaxWorkloadBytes = size_t{64} << 20U;
// Putting hundreds of histograms back takes longer than other commands need to stop.
constexpr auto kUndoSeconds = static_cast<unsigned>(kTrialUndoPatience / std::chrono::seconds(1)) + 20;
constexpr size_t kBarCells = 14;

std::vector<WorkloadFile> read_workload(const std::string& path) {
  namespace fs = std::filesystem;
  std::error_code error;
  if (!fs::is_directory(path, error)) return {{fs::path(path).filename(), read_text_file(path, kMaxWorkloadBytes)}};
  std::set<fs::path> paths;
  for (fs::recursive_directory_iterator entry(path, error); !error && entry != fs::end(entry); entry.increment(error)) {
    const std::string name = entry->path().filename();
    if (name.starts_with('.')) {
      entry.disable_recursion_pending();
    } else if (entry->is_regular_file() && !name.ends_with('~')) {
      paths.insert(entry->path());
    }
  }
  if (error) throw UsageError(fmt::format("cannot read the folder {}: {}", path, error.message()));
  std::vector<WorkloadFile> files;
  for (const fs::path& file : paths) {
    if (contains({".sql", ".log", ".txt", ""}, lower(file.extension().string()))) {
      files.push_back({file.lexically_relative(path), read_text_file(file, kMaxWorkloadBytes)});
    } else {
      print_notice(file.string() + " is skipped: its name does not end in .sql, .log or .txt");
    }
  }
  return files;
}

Strings candidate_names(const TrialReport& report, const Choice& choice) {
  Strings names;
  for (const size_t number : choice) names.push_back(report.candidates[number]);
  return names;
}

struct TrialTotals {
  double before = 0;
  double after = 0;
  double geometric_mean = 1;  // of after by before
};

TrialTotals totals_of(const SearchResult& result) {
  TrialTotals totals;
  for (const SearchResult::Query& query : result.queries) {
    totals.before += query.before.seconds;
    totals.after += query.after.seconds;
    totals.geometric_mean *=
        std::pow(query.after.seconds / query.before.seconds, 1.0 / static_cast<double>(result.queries.size()));
  }
  return totals;
}

Json trial_json(const TrialReport& report, bool applied) {
  const auto run_json = [](const Measurement& run) {
    return Json::object({{"ms", run.seconds * 1000}, {"timed_out", run.timed_out}});
  };
  Json queries = Json::array();
  for (size_t i = 0; i < report.queries.size(); ++i) {
    const SearchResult::Query& query = report.result.queries[i];
    queries.push(Json::object({{"name", report.queries[i].name},
                               {"text", report.queries[i].text},
                               {"before", run_json(query.before)},
                               {"with_all", run_json(query.with_all)},
                               {"after", run_json(query.after)},
                               {"plan_changed", query.after.plan != query.before.plan},
                               {"changed_by", Json::array_of(candidate_names(report, query.deciding))}}));
  }
  const auto left_out_json = [&](const auto& left) {
    return Json::object({{"column", report.candidates[left.first]}, {"query", report.queries[left.second].name}});
  };
  const auto refused_json = [](const TrialReport::Statement& statement) {
    return Json::object({{"name", statement.name}, {"reason", statement.problem}});
  };
  const TrialTotals totals = totals_of(report.result);
  return Json::object({{"applied", applied},
                       {"before_ms", totals.before * 1000},
                       {"after_ms", totals.after * 1000},
                       {"geometric_mean", totals.geometric_mean},
                       {"queries", queries},
                       {"chosen", Json::array_of(candidate_names(report, report.result.chosen))},
                       {"left_out", Json::array_of(report.result.left_out, left_out_json)},
                       {"refused", Json::array_of(report.refused, refused_json)}});
}

std::string run_text(const Measurement& run) { return (run.timed_out ? "> " : "") + format_millis(run.seconds); }

void print_trial(const TrialReport& report, bool applied) {
  const SearchResult& result = report.result;
  TextTable table({"QUERY", "#BEFORE", "", "#AFTER", "", "PLAN CHANGED BY"});
  double longest = 0;
  for (const SearchResult::Query& query : result.queries)
    longest = std::max({longest, query.before.seconds, query.after.seconds});
  std::vector<size_t> by_gain(result.queries.size());
  std::iota(by_gain.begin(), by_gain.end(), 0);
  std::ranges::stable_sort(by_gain, std::less(), [&](size_t i) {
    return result.queries[i].after.seconds - result.queries[i].before.seconds;
  });
  for (const size_t i : by_gain) {
    const SearchResult::Query& query = result.queries[i];
    const std::string by =
        query.deciding.empty() ? "several together" : join(candidate_names(report, query.deciding), ", ");
    table.add({fit_text(report.queries[i].name, 32), run_text(query.before),
               bar_text(query.before.seconds / longest, kBarCells), run_text(query.after),
               bar_text(query.after.seconds / longest, kBarCells),
               query.after.plan == query.before.plan ? "(same plan)" : by});
  }
  table.print();
  const TrialTotals totals = totals_of(result);
  print_line();
  print_line(fmt::format("In total {} before and {} after; the geometric mean of after/before is {:.2f}.",
                         format_millis(totals.before), format_millis(totals.after), totals.geometric_mean));
  for (const auto& [candidate, query] : result.left_out) {
    print_line(fmt::format("{} is left out{}: with all histograms, {} took {} instead of {}.",
                           report.candidates[candidate], applied ? " and pinned" : "", report.queries[query].name,
                           run_text(result.queries[query].with_all), run_text(result.queries[query].after)));
  }
  print_line(applied ? fmt::format("{} of {} histograms are installed.", result.chosen.size(), report.candidates.size())
                     : fmt::format("The histograms are as they were. --apply installs {} of {} new ones.",
                                   result.chosen.size(), report.candidates.size()));
}

}  // namespace

int trial_command(const Arguments& arguments) {
  Config settings = configure_one_server(arguments);
  const TrialRequest request{read_workload(arguments.workload), parse_duration(arguments.timeout), arguments.apply,
                             print_notice, show_progress};
  if (request.timeout < std::chrono::milliseconds(1)) throw UsageError("--timeout must be at least 1ms");
  ServerConfig& server = settings.servers.front();
  server.query_timeout = std::max(server.query_timeout, request.timeout);
  // The first connection is silent while the queries run on a second, and its idle limit follows this.
  settings.poll_interval = std::max<Duration>(settings.poll_interval, std::chrono::hours(1));
  const auto config = std::make_shared<const Config>(std::move(settings));
  Store store(config->state, Store::Open::OrCreate);
  store.verify();
  ManualSession session(config, config->servers.front().name, store, stop_on_signal(kUndoSeconds),
                        {.tables = arguments.tables});
  const TrialReport report = run_trial(session, request);
  show_progress("");
  arguments.json ? print_json(trial_json(report, arguments.apply)) : print_trial(report, arguments.apply);
  return 0;
}

}  // namespace histkeeper
