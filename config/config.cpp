#include "config/config.h"

#include <fmt/format.h>
#include <algorithm>

#include "base/file.h"
#include "collectors/engines/registry.h"

namespace histkeeper {

bool matches_table(const Strings& patterns, const TableName& table) {
  const std::string name = table.text();
  return std::any_of(patterns.begin(), patterns.end(),
                     [&](const std::string& pattern) { return glob_match(pattern, name); });
}

bool ServerConfig::covers(const TableName& table, bool tool_table) const {
  if (tool_table && !tool_tables && !contains(tables, table.text())) return false;
  return table.schema != stats_schema && table.schema != stats_schema + std::string(kRowsSchemaSuffix) &&
         (tables.empty() || matches_table(tables, table)) && !matches_table(exclude, table);
}

std::string ServerConfig::address() const {
  const Engine& engine = engine_of(endpoint);
  Json parts = Json::array({endpoint.scheme});
  for (const std::string& host : endpoint.address.empty() ? Strings{""} : split(endpoint.address, ',')) {
    const HostPort written = parse_host_port(host);
    const HostPort canonical = written.canonical(engine.default_port);
    // Two servers on one machine may differ by nothing but the folder of their sockets.
    parts.push(written.host.starts_with('/') ? written.host : canonical.host).push(canonical.port);
  }
  for (const char* option : {"socket", "host", "hostaddr", "port", "dbname", "service"})
    parts.push(endpoint.options.contains(option) ? endpoint.options.at(option) : "");
  Strings databases =
      engine.connects_per_database ? Strings{endpoint.database.empty() ? endpoint.user : endpoint.database} : schemas;
  std::ranges::sort(databases);
  return parts.push(Json::array_of(databases)).dump();
}

HostPort ServerConfig::host() const {
  return parse_host_port(endpoint.address.substr(0, endpoint.address.find(',')))
      .canonical(engine_of(endpoint).default_port);
}

std::string leadership_name(const ServerConfig& server) {
  return digest(
      fmt::format("{} | {} | {}", join(server.schemas, ","), join(server.tables, ","), join(server.exclude, ",")));
}

std::string name_by_url(const Endpoint& endpoint) {
  std::string name = endpoint.address;
  for (const char* option : {"socket", "host", "port"}) {
    if (endpoint.options.contains(option)) name += (name.empty() ? "" : ":") + endpoint.options.at(option);
  }
  if (name.empty()) name = "localhost";
  return endpoint.database.empty() ? name : name + "/" + endpoint.database;
}

bool ServerConfig::shares_schema_with(const ServerConfig& other) const {
  const auto place = [](const ServerConfig& server) {
    const Endpoint& at = server.endpoint;
    return std::tie(server.publish, server.stats_schema, at.scheme, at.address, at.database, at.options);
  };
  return place(*this) == place(other);
}

const ServerConfig* Config::find_server(const std::string& name) const {
  const auto found =
      std::find_if(servers.begin(), servers.end(), [&](const ServerConfig& server) { return server.name == name; });
  return found == servers.end() ? nullptr : &*found;
}

void Config::keep_servers(const std::function<bool(const ServerConfig&)>& is_kept) {
  const auto others = std::ranges::stable_partition(servers, is_kept);
  left_out.insert(left_out.end(), others.begin(), others.end());
  servers.erase(others.begin(), others.end());
}

Policy Config::policy_for(const std::string& server, const TableName& table) const {
  const ServerConfig* configured = find_server(server);
  const auto names_server = [&](const std::string& pattern) {
    return glob_match(pattern, server) || (configured != nullptr && glob_match(pattern, configured->entry));
  };
  Policy policy;
  for (const PolicyRule& rule : rules) {
    if (!rule.servers.empty() && std::none_of(rule.servers.begin(), rule.servers.end(), names_server)) continue;
    if (!rule.tables.empty() && !matches_table(rule.tables, table)) continue;
    for (const auto& change : rule.changes) change(policy);
  }
  return policy;
}

std::string default_state_path() {
  if (const auto folder = environment("STATE_DIRECTORY")) return split(*folder, ':').front() + "/state.db";
  const std::string home_state = environment("HOME").value_or(".") + "/.local/state";
  return environment("XDG_STATE_HOME").value_or(home_state) + "/histkeeper/state.db";
}

Config config_from_urls(const Strings& urls) {
  Config config{.state = default_state_path()};
  for (const std::string& url : urls) {
    ServerConfig server{.named_by_url = true, .endpoint = parse_server_url(url)};
    const Endpoint& endpoint = server.endpoint;
    server.name = server.entry = name_by_url(endpoint);
    if (!engine_of(endpoint).connects_per_database && !endpoint.database.empty()) server.schemas = {endpoint.database};
    if (config.find_server(server.name) != nullptr) throw UsageError("the server " + server.name + " is named twice");
    config.servers.push_back(std::move(server));
  }
  return config;
}

}  // namespace histkeeper
