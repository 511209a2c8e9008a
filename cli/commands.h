// The commands, one file each. A command returns its exit code, or throws: UsageError for 2, any other Error for 1.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "base/text.h"

namespace histkeeper {

struct Arguments {
  Strings urls;
  std::string target;  // SCHEMA.TABLE[.COLUMN]
  std::string config;
  std::string state;
  std::string server;
  Strings tables;
  bool shares_store = true;  // with a URL, it may use the store of the daemon that watches that server
  bool json = false;
  bool force = false;
  bool dry_run = false;
  bool nagios = false;
  bool rollup = false;
  bool exact = false;
  bool all = false;
  bool original = false;
  bool yes = false;
  int64_t version = 0;  // 0 for the current one
  int64_t from_version = 0;
  std::optional<std::string> at;  // a time
  std::string from_file;
  std::string password_file;
  std::string where;
  std::string group_by;
  std::string workload;
  std::string query;
  std::string statement;
  bool from_server = false;
  size_t top = 0;  // 0 for the command's default
  std::string timeout = "10s";
  bool apply = false;
  bool sql = false;
};

int init_command(const Arguments& arguments);
int health_command(const Arguments& arguments);
int run_command(const Arguments& arguments);
int once_command(const Arguments& arguments);
int check_command(const Arguments& arguments);
int status_command(const Arguments& arguments);
int show_command(const Arguments& arguments);
int history_command(const Arguments& arguments);
int diff_command(const Arguments& arguments);
int export_command(const Arguments& arguments);
int restore_command(const Arguments& arguments);
int uninstall_command(const Arguments& arguments);
int resume_command(const Arguments& arguments);
int pin_command(const Arguments& arguments);
int unpin_command(const Arguments& arguments);
int estimate_command(const Arguments& arguments);
int audit_command(const Arguments& arguments);
int advise_command(const Arguments& arguments);
int impact_command(const Arguments& arguments);
int trial_command(const Arguments& arguments);
int diagnose_command(const Arguments& arguments);

}  // namespace histkeeper
