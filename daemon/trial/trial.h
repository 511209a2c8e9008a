// Measures a person's queries with and without new histograms.

#pragma once

#include "daemon/trial/stage.h"
#include "stats/statements/script.h"

namespace histkeeper {

struct WorkloadFile {
  std::string name;
  std::string text;
};

struct TrialRequest {
  std::vector<WorkloadFile> files;
  Duration timeout{};
  bool apply = false;
  // What a person should know before it goes on, and what it is doing now.
  std::function<void(const std::string&)> notify = [](const std::string&) {};
  std::function<void(const std::string&)> show_progress = [](const std::string&) {};
};

struct TrialReport {
  struct Statement {
    std::string name;  // its file, and its line if that holds others
    std::string text;
    std::string problem;  // why it was not tried
  };

  std::vector<Statement> queries;  // numbered as in `result`
  std::vector<Statement> refused;
  Strings candidates;  // likewise
  SearchResult result;
};

// Throws UsageError if the files hold no query. Unless the result is applied, the server's histograms end as they
// began, also after an error or a stop.
TrialReport run_trial(ManualSession& session, const TrialRequest& request);

}  // namespace histkeeper
