#include <fmt/format.h>
#include <algorithm>

#include "cli/commands.h"
#include "cli/context.h"
#include "cli/terminal.h"
#include "report/impact.h"
#include "report/status.h"

namespace histkeeper {
namespace {

struct ServerImpacts {
  ServerState server;
  std::vector<Impact> impacts;
  std::map<StatementKey, std::string> texts;
  int waiting = 0;  // statements that have not been called since an install
};

ServerImpacts read_impacts(Store& store, const ServerState& server, const Strings& patterns) {
  const auto is_elsewhere = [&](const Installs& installs) {
    return std::ranges::none_of(installs.items, [&](const Install& install) {
      return patterns.empty() || matches_table(patterns, install.table);
    });
  };
  ServerImpacts read{server, store.impacts(server.name)};
  std::erase_if(read.impacts, [&](const Impact& impact) { return is_elsewhere(impact.installs); });
  for (const StatementState& statement : store.statements(server.name)) {
    read.texts[statement.key] = statement.text + (statement.cut_off ? " ..." : "");
    read.waiting += !is_elsewhere(statement.installs) && statement.impact_id == 0 ? 1 : 0;
  }
  return read;
}

Json usage_json(const Usage& usage) {
  return Json::object({{"calls", std::llround(usage.calls)},
                       {"work_per_call", usage.work_per_call()},
                       {"ms_per_call", usage.seconds_per_call() * 1000}});
}

Json impacts_json(const ServerImpacts& read) {
  const auto impact_json = [&](const Impact& impact) {
    std::vector<Install> named = impact.installs.items;
    const size_t unnamed = std::erase_if(named, [](const Install& install) { return !install.is_named; });
    return Json::object({{"statement", impact.statement.digest},
                         {"text", read.texts.at(impact.statement)},
                         {"columns", Json::array_of(named, [](const Install& install) { return install.text(); })},
                         {"possible_columns", unnamed},
                         {"installed_at", time_json(impact.installed_at)},
                         {"measured_at", time_json(impact.measured_at)},
                         {"unit", impact.unit},
                         {"before", usage_json(impact.before)},
                         {"after", usage_json(impact.after)},
                         {"effect", name_of(impact.effect)},
                         {"measure", name_of(impact.measure)},
                         {"changed_by", name_of(impact.installs.changed_by())},
                         {"still_slow", impact.is_regression() ? Json(impact.is_slow) : Json()},
                         {"description", describe(impact)},
                         {"remedy", impact.remedy.empty() ? Json() : Json(impact.remedy)}});
  };
  const ImpactTotal total = total_impact(read.impacts);
  return Json::object(
      {{"name", read.server.name},
       {"blind", optional_json(read.server.troubles.detail(Trouble::GuardBlind))},
       {"waiting", read.waiting},
       {"total", Json::object({{"before", usage_json(total.before)}, {"after", usage_json(total.after)}})},
       {"statements", Json::array_of(read.impacts, impact_json)}});
}

void print_impacts(const ServerImpacts& read, bool all) {
  constexpr size_t kTextCells = 200;
  print_line(read.server.name + ": " + summarize(total_impact(read.impacts)));
  if (const Obstacle blindness = read.server.troubles.detail(Trouble::GuardBlind))
    print_line(fmt::format("  {}{}", kBlindGuard, *blindness));
  if (read.waiting > 0)
    print_line(fmt::format("  {} statement(s) have not been judged since their statistics changed", read.waiting));
  const size_t cells = std::max<size_t>(terminal_size().value_or(TerminalSize{kTextCells}).columns, 40) - 2;
  for (const Impact& impact : read.impacts) {
    if (impact.effect == Effect::Same && !all) continue;
    print_line();
    print_line(fmt::format("{}: {}, {} a call before and {} after, over {} calls; {} {}",
                           replace_all(name_of(impact.effect), "_", " "), change_text(impact),
                           format_millis(impact.before.seconds_per_call()),
                           format_millis(impact.after.seconds_per_call()), format_count(impact.after.calls),
                           impact.installs.changed_by() == Changer::Others ? "changed by others" : "installed",
                           time_ago(impact.installed_at, system_now())));
    print_line("  " + fit_text(read.texts.at(impact.statement), cells));
    print_line("  " + describe(impact));
  }
}

}  // namespace

int impact_command(const Arguments& arguments) {
  const Config config = configure(arguments);
  Store store(config.state, Store::Open::Existing);
  std::vector<ServerImpacts> servers;
  const std::vector<ServerReport> fleet = read_chosen_servers(arguments, config, store);
  store.transaction([&] {
    for (const ServerReport& server : fleet)
      servers.push_back(read_impacts(store, server.state, target_patterns(arguments)));
  });
  if (arguments.json) {
    print_json(Json::object({{"servers", Json::array_of(servers, impacts_json)}}));
    return 0;
  }
  for (const ServerImpacts& server : servers) {
    if (&server != servers.data()) print_line();
    print_impacts(server, arguments.all);
  }
  return 0;
}

}  // namespace histkeeper
