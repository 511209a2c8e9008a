#include <fmt/format.h>

#include "base/seed.h"
#include "cli/commands.h"
#include "cli/context.h"
#include "cli/terminal.h"
#include "collectors/engines/registry.h"
#include "keeper/record/attempt.h"
#include "keeper/session/connect.h"
#include "tools/advise/advice.h"

namespace histkeeper {

int advise_command(const Arguments& arguments) {
  const Config config = configure_one_server(arguments);
  const ServerConfig& settings = config.servers.front();
  const auto server = connect_server(server_options(settings, config), stop_on_signal());
  const AdviceFinder finder(*server, choose_seed());
  Json found = Json::array();
  bool complete = true;
  for (const TableName& table : chosen_tables(arguments, settings, *server)) {
    show_progress("sampling " + table.text());
    std::vector<Advice> advice;
    const auto failure =
        attempt_in_table([&] { advice = finder.advise(table, config.policy_for(settings.name, table)); });
    show_progress("");
    if (failure) print_notice(fmt::format("{} is left out: {}", table.text(), failure->what()));
    complete = complete && !failure;
    for (const Advice& each : advice) {
      found.push(Json::object({{"schema", table.schema},
                               {"table", table.table},
                               {"columns", Json::array_of(each.columns)},
                               {"cause", name_of(each.cause)},
                               {"problem", each.problem},
                               {"measured_error", each.measured_error},
                               {"expected_error", each.expected_error},
                               {"sql", each.sql}}));
      if (arguments.json) continue;
      print_line(fmt::format("-- {}{}: {}.", table.text(),
                             each.columns.empty() ? "" : " (" + join(each.columns, ", ") + ")", each.problem));
      print_line(each.sql.empty()
                     ? fmt::format("-- The error is {:.1f}x, and no statistic mends it.", each.measured_error)
                     : fmt::format("-- The error is {:.1f}x now, and should be about {:.1f}x afterwards.",
                                   each.measured_error, each.expected_error));
      for (const std::string& line : split(each.sql + "\n", '\n')) print_line(line);
    }
  }
  if (arguments.json) {
    print_json(Json::object({{"advice", found}}));
  } else {
    print_line(found.items().empty() ? fmt::format("-- Nothing to advise on the columns and indexes of {} tables.",
                                                   complete ? "these" : "the other")
                                     : "-- Nothing was changed. Run this as the tables' owner.");
    print_line("-- Expressions, joins and parameters show only in a query. For a slow one, run `histkeeper diagnose`.");
  }
  return complete ? 0 : 1;
}

}  // namespace histkeeper
