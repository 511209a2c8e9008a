#include <fmt/format.h>

#include <algorithm>

#include "cli/context.h"
#include "cli/terminal.h"
#include "daemon/connect.h"

namespace histkeeper {
namespace {

struct ServerCheck {
  std::string name;
  std::vector<Right> findings;

  bool passed() const {
    return std::all_of(findings.begin(), findings.end(), [](const Right& finding) { return finding.granted; });
  }

  std::string missing_sql() const {
    Strings statements;
    for (const Right& finding : findings) {
      if (!finding.granted && !finding.remedy.empty() && !contains(statements, finding.remedy))
        statements.push_back(finding.remedy);
    }
    return join(statements, "\n");
  }
};

void check_watched(Server& server, const ServerConfig& settings, const Config& config, const Strings& patterns,
                   std::vector<Right>& findings) {
  const Poll poll = server.poll();
  findings.push_back({fmt::format("connect: {} {}{}", poll.engine, poll.version,
                                  poll.read_only.empty() ? "" : "; " + poll.read_only + ", so it is only watched"),
                      true});
  findings.push_back({"read counters" + (poll.counters_problem.empty() ? "" : ": " + poll.counters_problem),
                      poll.counters_problem.empty()});
  std::vector<TableName> watched;
  std::vector<TableName> refreshed;
  for (const Reading& reading : poll.tables) {
    if (!settings.covers(reading.name) || (!patterns.empty() && !matches_table(patterns, reading.name))) continue;
    watched.push_back(reading.name);
    if (poll.read_only.empty() && config.policy_for(settings.name, reading.name).refresh)
      refreshed.push_back(reading.name);
  }
  findings.push_back({watched.empty() ? "find tables: none is visible, or none matches"
                                      : fmt::format("find tables: {}", watched.size()),
                      !watched.empty()});
  // Without the right to read, MySQL shows no tables, so the other rights are tested on the schema.
  for (const std::string& schema : watched.empty() && poll.read_only.empty() ? settings.schemas : Strings{}) {
    if (config.policy_for(settings.name, {schema, ""}).refresh) refreshed.push_back({schema, "any table"});
  }
  for (Right& right : server.rights(watched, refreshed, settings.publish && poll.read_only.empty()))
    findings.push_back(std::move(right));
}

ServerCheck check_server(const ServerConfig& settings, const Config& config, const Arguments& arguments, bool hub) {
  ServerCheck check{settings.name};
  try {
    const auto server = connect_configured(settings, config, stop_on_signal());
    if (hub) {
      check.findings = server->rights({}, {}, true);
    } else {
      check_watched(*server, settings, config, arguments.tables, check.findings);
    }
  } catch (const Error& error) {
    check.findings.push_back({error.what(), false});
  }
  return check;
}

void print_check(const ServerCheck& check) {
  print_line(check.name);
  for (const Right& finding : check.findings)
    print_line(fmt::format("  {:8} {}", finding.granted ? "ok" : "MISSING", finding.purpose));
  if (check.missing_sql().empty()) return;
  print_line();
  print_line("-- Run this on " + check.name + " as an administrator:");
  for (const std::string& line : split(check.missing_sql(), '\n')) print_line(line);
  print_line();
}

}  // namespace

int check_command(const Arguments& arguments) {
  const Config config = configure_servers(arguments);
  std::vector<ServerCheck> checks;
  checks.reserve(config.servers.size() + 1);
  for (const ServerConfig& server : config.servers) checks.push_back(check_server(server, config, arguments, false));
  if (config.hub) checks.push_back(check_server(*config.hub, config, arguments, true));
  const bool passed =
      std::all_of(checks.begin(), checks.end(), [](const ServerCheck& check) { return check.passed(); });
  if (arguments.json) {
    const auto finding_json = [](const Right& finding) {
      return Json::object({{"check", finding.purpose}, {"ok", finding.granted}});
    };
    print_json(Json::object({{"ok", passed}, {"servers", Json::array_of(checks, [&](const ServerCheck& check) {
                                                return Json::object(
                                                    {{"name", check.name},
                                                     {"ok", check.passed()},
                                                     {"checks", Json::array_of(check.findings, finding_json)},
                                                     {"missing_sql", check.missing_sql()}});
                                              })}}));
  } else {
    for (const ServerCheck& check : checks) print_check(check);
    if (passed) print_line("All is in place.");
  }
  return passed ? 0 : 1;
}

}  // namespace histkeeper
