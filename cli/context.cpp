#include "cli/context.h"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>

#include "cli/known_servers.h"
#include "cli/terminal.h"
#include "config/reader.h"
#include "report/status.h"
#include "store/peek.h"

namespace histkeeper {
namespace {

Config configuration_for_urls(const Arguments& arguments) {
  Config config = config_from_urls(arguments.urls);
  if (!arguments.server.empty()) return config;
  if (arguments.shares_store && arguments.state.empty() && config.servers.size() == 1) {
    if (auto daemons = daemons_config_for(config.servers.front())) {
      static bool told = false;
      if (!std::exchange(told, true))
        print_notice(fmt::format("This is the daemon's server {}, so its store {} is used; --state names another.",
                                 daemons->servers.front().name, daemons->state));
      return std::move(*daemons);
    }
  }
  if (!arguments.state.empty()) config.state = arguments.state;
  if (arguments.shares_store) use_known_names(config);
  return config;
}

Config read_configuration(const Arguments& arguments, bool needs_servers) {
  if (!arguments.urls.empty() && !arguments.config.empty()) throw UsageError("give URLs or -c FILE, not both");
  if (!arguments.urls.empty()) return configuration_for_urls(arguments);
  if (!arguments.config.empty()) return load_config(arguments.config);
  auto config = needs_servers || arguments.state.empty() ? default_config() : std::nullopt;
  return config ? std::move(*config) : Config{.state = default_state_path()};
}

Config narrowed(Config config, const Arguments& arguments) {
  if (!arguments.state.empty()) config.state = arguments.state;
  for (const std::string& pattern : arguments.tables) {
    if (pattern != "*" && pattern.find('.') == std::string::npos)
      throw UsageError("--table takes SCHEMA.GLOB; did you mean " + in_quotes("*." + pattern) + "?");
  }
  if (arguments.server.empty() || config.servers.empty()) return config;
  if (arguments.urls.size() == 1) config.servers[0].name = config.servers[0].entry = arguments.server;
  Strings names;
  for (const ServerConfig& server : config.servers) names.push_back(server.name);
  config.keep_servers(
      [&](const ServerConfig& server) { return server.name == arguments.server || server.entry == arguments.server; });
  if (config.servers.empty())
    throw UsageError("no server is named " + in_quotes(arguments.server) + suggestion(arguments.server, names));
  return config;
}

Strings quoted_parts(const std::string& text) {
  Strings parts(1);
  char quote = 0;
  for (size_t at = 0; at < text.size(); ++at) {
    const char c = text[at];
    if (quote == 0 && c == '.') {
      parts.emplace_back();
    } else if (quote == 0 && (c == '"' || c == '`') && parts.back().empty()) {
      quote = c;
    } else if (c == quote && text[at + 1] != quote) {
      quote = 0;
    } else {
      parts.back() += c;
      at += c == quote ? 1 : 0;
    }
  }
  return parts;
}

std::vector<TargetName> matching_names(const std::string& text, const std::vector<TableName>& tables) {
  const Strings parts = quoted_parts(text);
  std::vector<TargetName> matches;
  for (const TableName& table : tables) {
    // A plain reading goes before one with dots inside names.
    if (parts.size() > 1 && parts.size() <= 3 && table == TableName{parts[0], parts[1]})
      return {{table, parts.size() == 3 ? parts[2] : ""}};
    const std::string name = table.text();
    if (text == name || text.starts_with(name + "."))
      matches.push_back({table, text.substr(std::min(text.size(), name.size() + 1))});
  }
  return matches;
}

Stop& signal_stop() {
  static Stop stop;
  return stop;
}

}  // namespace

Config configure(const Arguments& arguments) { return narrowed(read_configuration(arguments, false), arguments); }

Config configure_servers(const Arguments& arguments) {
  Config config = narrowed(read_configuration(arguments, true), arguments);
  if (config.servers.empty())
    throw UsageError("this command connects to a server: give its URL or -c FILE, or run `histkeeper init URL`");
  return config;
}

Config configure_one_server(const Arguments& arguments) {
  Config config = configure_servers(arguments);
  if (config.servers.size() > 1) {
    throw UsageError("choose a server with --server: " +
                     join(config.servers, ", ", [](const ServerConfig& server) { return server.name; }));
  }
  return config;
}

void report_killed_trials(const Arguments& arguments) {
  std::string state;
  try {
    state = configure(arguments).state;
  } catch (const Error&) {
    return;  // the command itself says what is wrong
  }
  for (const auto& [server, table] : peek_killed_trials(state)) {
    print_notice(
        fmt::format("A trial on {} was killed, and its histograms may still be in place in {}; the daemon or "
                    "`histkeeper once` takes them back.",
                    server, table.text()));
  }
}

Strings target_patterns(const Arguments& arguments) {
  if (arguments.target.empty()) return {};
  if (arguments.target != "*" && arguments.target.find('.') == std::string::npos)
    throw UsageError("name tables as SCHEMA.GLOB; did you mean " + in_quotes("*." + arguments.target) + "?");
  return {arguments.target};
}

const Stop& stop_on_signal(unsigned grace_seconds) {
  static std::atomic<unsigned> grace;
  grace = grace_seconds;
  Stop& stop = signal_stop();
  for (const int signal : {SIGINT, SIGTERM}) {
    std::signal(signal, [](int /*signal*/) {
      signal_stop().request();
      alarm(grace);
    });
  }
  return stop;
}

std::vector<ServerReport> read_chosen_servers(const Arguments& arguments, const Config& config, Store& store) {
  std::vector<ServerReport> fleet = read_fleet(store, config);
  if (!config.servers.empty() || arguments.server.empty()) return fleet;
  std::erase_if(fleet, [&](const ServerReport& server) { return server.state.name != arguments.server; });
  if (fleet.empty()) throw UsageError("the store knows no server " + in_quotes(arguments.server));
  return fleet;
}

std::vector<TableName> chosen_tables(const Arguments& arguments, const ServerConfig& settings, Server& server) {
  std::vector<TableName> all;
  std::vector<TableName> chosen;
  const bool several = is_glob(arguments.target);
  for (const Reading& reading : server.counters->poll().tables) {
    all.push_back(reading.name);
    if (several && settings.covers(reading.name, reading.tool_table) &&
        (arguments.target.empty() || matches_table(target_patterns(arguments), reading.name)))
      chosen.push_back(reading.name);
  }
  if (all.empty()) {
    const std::string remedy = server.setup->readiness({}).reading_remedy();
    throw Error(remedy.empty() ? "the server has no table"
                               : "this account sees no table; an administrator can run: " + remedy);
  }
  if (!several || !matching_names(arguments.target, all).empty()) {
    const TargetName name = resolve_name(arguments.target, all);
    if (!name.column.empty()) throw UsageError("name a table, as SCHEMA.TABLE, or several by a glob");
    return {name.table};
  }
  if (chosen.empty())
    throw UsageError("no table matches " +
                     in_quotes(arguments.target.empty() ? "the configuration" : arguments.target));
  std::ranges::sort(chosen);
  return chosen;
}

TargetName resolve_name(const std::string& text, const std::vector<TableName>& tables) {
  const std::vector<TargetName> matches = matching_names(text, tables);
  if (matches.size() > 1) throw UsageError(in_quotes(text) + R"( is ambiguous; quote its parts, as in "a.b"."c")");
  if (matches.size() == 1) return matches.front();
  Strings names;
  for (const TableName& table : tables) names.push_back(table.text());
  throw UsageError("no table " + in_quotes(text) + " is known" + suggestion(text, names));
}

Target find_target(const Arguments& arguments, const Config& config, Store& store) {
  std::vector<TableName> all_names;
  Strings servers;
  for (const ServerReport& server : read_fleet(store, config)) {
    if (config.servers.empty() && !arguments.server.empty() && server.state.name != arguments.server) continue;
    std::vector<TableName> names;
    for (const TableState& state : server.tables) names.push_back(state.name);
    if (!matching_names(arguments.target, names).empty()) servers.push_back(server.state.name);
    all_names.insert(all_names.end(), names.begin(), names.end());
  }
  if (servers.size() > 1)
    throw UsageError("several servers have this table; choose one with --server: " + join(servers, ", "));
  const TargetName name = resolve_name(arguments.target, all_names);
  return {store, servers.at(0), name.table, name.column};
}

Json optional_json(const std::optional<std::string>& text) { return text ? Json(*text) : Json(); }

Json time_json(Instant instant) { return instant == kNever ? Json() : Json(format_rfc3339(instant)); }

Json figure_json(const FigureChangeReport& change) {
  const auto& [period, earlier] = change;
  const auto rows_json = [](const Period& of) {
    return Json::array_of(of.prefixes.items, [](const KeyPrefix& prefix) {
      return Json::object({{"columns", prefix.columns}, {"rows", prefix.believed}});
    });
  };
  return Json::object({{"statistic", name_of(period.statistic.kind)},
                       {"index", period.statistic.name.empty() ? Json() : Json(period.statistic.name)},
                       {"event", name_of(period.start)},
                       {"changed_by", name_of(period.changed_by)},
                       {"since", time_json(period.since)},
                       {"until", time_json(period.until)},
                       {"from", earlier ? rows_json(*earlier) : Json()},
                       {"to", rows_json(period)},
                       {"change", change.text()}});
}

Json share_json(std::optional<int64_t> percent) { return percent ? Json(static_cast<double>(*percent) / 100) : Json(); }

Json version_json(const Version& version, const ColumnState& column) {
  return Json::object({{"column", version.column},
                       {"version", version.version},
                       {"current", version.version == column.version},
                       {"pinned", column.custody.is_pinned() && version.version == column.pinned_version},
                       {"created_at", time_json(version.created_at)},
                       {"method", name_of(version.origin)},
                       {"reason", version.reason.text()},
                       {"table_rows", static_cast<int64_t>(version.table_rows)}});
}

}  // namespace histkeeper
