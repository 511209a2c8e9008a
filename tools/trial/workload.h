// The queries that a person has asked `trial` or `diagnose` to run, from wherever they come.
#pragma once

#include "base/lines.h"
#include "tools/session/manual_session.h"

namespace histkeeper {

struct Audience {
  // What a person should know before it goes on, and what it is doing now.
  std::function<void(const std::string&)> notify = [](const std::string&) {};
  std::function<void(const std::string&)> show_progress = [](const std::string&) {};
  // Shows statements that come from the server, and returns whether they may be run.
  std::function<bool(const Strings&)> confirm = [](const Strings&) { return false; };
};

struct WorkloadFile {
  std::string name;
  ByteSource source;
};

// One of the three sources is given.
struct WorkloadRequest {
  std::vector<WorkloadFile> files;
  bool from_server = false;
  std::string statement_id;  // or its first digits
  size_t top = 100;          // of the shapes in each log, or of the server's statements
};

struct WorkloadQuery {
  std::string name;     // its file, and its line if that holds others; or its id
  std::string text;     // without literals
  std::string problem;  // why it is not run
  TrialQuery runnable;
  StatementNames names;
  ScriptStatement logged;  // without its text
};

struct WorkloadQueries {
  std::vector<WorkloadQuery> runnable;
  std::vector<WorkloadQuery> refused;

  void refuse(WorkloadQuery query, const std::string& why, const Audience& audience);
};

// It runs none of them. Throws UsageError if there is none that may be run.
WorkloadQueries read_workload(ManualSession& session, const WorkloadRequest& request, const Audience& audience);

}  // namespace histkeeper
