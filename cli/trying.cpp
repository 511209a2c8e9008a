#include "cli/trying.h"

#include <fmt/format.h>
#include <unistd.h>

#include <filesystem>
#include <iostream>

#include "cli/context.h"
#include "cli/terminal.h"
#include "tools/trial/undo.h"

namespace histkeeper {
namespace {

// Putting hundreds of histograms back takes longer than other commands need to stop.
constexpr auto kUndoSeconds = static_cast<unsigned>(kTrialUndoPatience / std::chrono::seconds(1)) + 20;

// Rotation adds a number or a date, and then .gz.
bool is_workload_name(std::filesystem::path file) {
  if (lower(file.extension().string()) == ".gz") file.replace_extension();
  const std::string ending = lower(file.extension().string());
  const std::string stem = ending.substr(0, ending.find_last_not_of("0123456789-_") + 1);
  return contains({".sql", ".log", ".txt", ".csv", ".json", ".", ""}, stem);
}

std::vector<WorkloadFile> workload_files(const std::string& path) {
  namespace fs = std::filesystem;
  std::error_code error;
  if (!fs::exists(path, error))
    throw UsageError(fmt::format("cannot read {}: {}", path, error ? error.message() : "No such file or directory"));
  if (!fs::is_directory(path, error)) return {{fs::path(path).filename(), file_source(path)}};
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
    if (is_workload_name(file)) {
      files.push_back({file.lexically_relative(path), file_source(file)});
    } else {
      print_notice(file.string() + " is skipped: its name does not end in .sql, .log, .txt, .csv or .json");
    }
  }
  if (files.empty()) throw UsageError("the workload holds no SELECT statement: " + path + " has no such file");
  return files;
}

bool confirm_statements(const Strings& statements, bool has_consent) {
  print_notice("The server shows these statements:");
  for (const std::string& statement : statements) print_notice("  " + statement);
  if (has_consent || isatty(STDIN_FILENO) == 0) return has_consent;
  std::fputs("Run each of them several times, read-only? [y/N] ", stderr);
  std::string answer;
  std::getline(std::cin, answer);
  return contains({"y", "yes"}, lower(trim(answer)));
}

}  // namespace

void with_trial_session(const Arguments& arguments, size_t top,
                        const std::function<void(ManualSession&, const TrialRequest&)>& work) {
  Config settings = configure_one_server(arguments);
  TrialRequest request{
      {{}, arguments.from_server, arguments.statement, arguments.top > 0 ? arguments.top : top},
      parse_duration(arguments.timeout),
      arguments.apply,
      settings.poll_interval,
      {print_notice, show_progress, [&](const Strings& shown) { return confirm_statements(shown, arguments.yes); }}};
  if (!arguments.workload.empty()) request.workload.files = workload_files(arguments.workload);
  if (!arguments.query.empty()) request.workload.files = {{"the query", text_source(arguments.query)}};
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
  work(session, request);
  show_progress("");
}

std::string time_text(const Measurement& measured) {
  return (measured.timed_out ? "> " : "") + format_millis(measured.seconds);
}

std::string cost_text(const Measurement& measured, const std::string& work_unit) {
  if (measured.timed_out) return "over " + format_millis(measured.seconds);
  return fmt::format("{} {} and {}", format_count(measured.work), work_unit, format_millis(measured.seconds));
}

Json measurement_json(const Measurement& measured) {
  return Json::object({{"ms", measured.seconds * 1000},
                       {"timed_out", measured.timed_out},
                       {"work", measured.timed_out ? Json() : Json(measured.work)},
                       {"cpu_ms", measured.cpu_seconds > 0 ? Json(measured.cpu_seconds * 1000) : Json()}});
}

Json refusals_json(const std::vector<WorkloadQuery>& refused) {
  return Json::array_of(refused, [](const WorkloadQuery& query) {
    return Json::object({{"name", query.name}, {"reason", query.problem}});
  });
}

}  // namespace histkeeper
