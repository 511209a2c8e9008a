#include <fmt/format.h>

#include <algorithm>

#include "cli/context.h"
#include "cli/server_check.h"
#include "cli/terminal.h"

namespace histkeeper {
namespace {

void print_check(const ServerCheck& check) {
  print_line(check.name);
  for (const Right& finding : check.findings)
    print_line(fmt::format("  {:8} {}", finding.granted ? "ok" : "MISSING", finding.purpose));
  for (const Risk& risk : check.risks) print_line(fmt::format("  {:8} {}", "RISK", risk.text));
}

// The closing sentence when all checks have passed.
const char* conclusion(const std::vector<ServerCheck>& checks) {
  std::vector<Risk> risks;
  for (const ServerCheck& check : checks) risks.insert(risks.end(), check.risks.begin(), check.risks.end());
  if (std::ranges::any_of(risks, &Risk::is_open))
    return "It can start, but lacks rights or settings. Read the lines marked RISK.";
  return risks.empty() ? "All is in place." : "All is in place. Read the lines marked RISK.";
}

}  // namespace

int check_command(const Arguments& arguments) {
  const Config config = configure_servers(arguments);
  const std::vector<ServerCheck> checks = check_all(config, arguments);
  const bool passed =
      std::all_of(checks.begin(), checks.end(), [](const ServerCheck& check) { return check.passed(); });
  if (arguments.json) {
    const auto finding_json = [](const Right& finding) {
      return Json::object({{"check", finding.purpose}, {"ok", finding.granted}});
    };
    print_json(
        Json::object({{"ok", passed},
                      {"servers", Json::array_of(checks, [&](const ServerCheck& check) {
                         return Json::object(
                             {{"name", check.name},
                              {"ok", check.passed()},
                              {"checks", Json::array_of(check.findings, finding_json)},
                              {"risks", Json::array_of(check.risks, [](const Risk& risk) { return Json(risk.text); })},
                              {"guarded_share", share_json(check.guarded_percent)},
                              {"missing_sql", check.missing_sql()}});
                       })}}));
  } else {
    for (const ServerCheck& check : checks) print_check(check);
    if (passed) print_line(conclusion(checks));
    for (const ServerCheck& check : checks) print_admin_sql(check.name, check.missing_sql());
  }
  return passed ? 0 : 1;
}

}  // namespace histkeeper
