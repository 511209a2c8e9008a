// Reads the configuration file: each key is declared here once, or in policy.cpp.
#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "base/file.h"
#include "collectors/engines/registry.h"
#include "config/config.h"
#include "config/reader.h"

namespace histkeeper {
namespace {

using Value = const Setting&;
using std::chrono::milliseconds;

constexpr size_t kMaxServerName = 128;

Strings table_patterns(Value setting) {
  Strings patterns = setting.texts();
  for (const std::string& pattern : patterns) {
    if (pattern != "*" && pattern.find('.') == std::string::npos) {
      setting.fail(fmt::format("{} names no schema; did you mean {}?", in_quotes(pattern), in_quotes("*." + pattern)));
    }
  }
  return patterns;
}

std::string schema_name(Value setting) {
  std::string name = setting.text();
  const bool plain = !name.empty() && name.size() <= 48 && std::isdigit(static_cast<unsigned char>(name[0])) == 0 &&
                     name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_") == std::string::npos;
  if (!plain) setting.fail("must be up to 48 lower-case letters, digits and underscores");
  return name;
}

// A webhook's URL often is its secret, so the message leaves it out.
std::string http_url(Value setting) {
  std::string url = setting.text();
  if (!url.starts_with("http://") && !url.starts_with("https://")) setting.fail("must start with http:// or https://");
  return url;
}

std::string credential_path(Value setting) {
  const std::string name = setting.text();
  if (name.find('/') != std::string::npos) setting.fail("takes a credential's name, not a path");
  const auto folder = environment("CREDENTIALS_DIRECTORY");
  // Outside the service, root reads the same secret from where the unit's LoadCredential= takes it.
  if (!folder) return fmt::format("{}/{}", kSystemCredentials, name);
  const std::string from_folder = *folder + "/secret_" + name;
  const std::string own = *folder + "/" + name;
  std::error_code error;
  return !std::filesystem::exists(own, error) && std::filesystem::exists(from_folder, error) ? from_folder : own;
}

// Reads the keys that a server and the hub share, along with `more`.
void read_connection(Value setting, ServerConfig& server, std::vector<Setting::Key> more) {
  if (setting.is_scalar()) {
    server.endpoint = setting.parsed(parse_server_url);
    return;
  }
  std::optional<Endpoint> endpoint;
  Endpoint secret;
  const auto only_secret = [&](Value s) -> Endpoint& {
    if (secret != Endpoint{})
      s.fail("only one of password_file, password_env, password_credential and password_command may be given");
    return secret;
  };
  more.insert(more.end(), {{"url", [&](Value s) { endpoint = s.parsed(parse_server_url); }},
                           {"password_file", [&](Value s) { only_secret(s).password_file = s.file_path(); }},
                           {"password_credential", [&](Value s) { only_secret(s).password_file = credential_path(s); }},
                           {"session_pooler", [&](Value s) { server.session_pooler = s.flag(); }},
                           {"password_env", [&](Value s) { only_secret(s).password_variable = s.text(); }},
                           {"password_command", [&](Value s) { only_secret(s).password_command = s.text(); }},
                           {"stats_schema", [&](Value s) { server.stats_schema = schema_name(s); }},
                           {"query_timeout", [&](Value s) { server.query_timeout = s.duration(milliseconds(100)); }}});
  setting.read_keys(more);
  if (!endpoint) setting.fail("needs a url");
  server.endpoint = *endpoint;
  server.endpoint.password_file = secret.password_file;
  server.endpoint.password_variable = secret.password_variable;
  server.endpoint.password_command = secret.password_command;
}

std::string other_entry(Value setting, const std::string& own, Strings entries) {
  std::erase(entries, own);
  if (!contains(entries, setting.text()))
    setting.fail(in_quotes(setting.text()) + " is no other entry of `servers`" + suggestion(setting.text(), entries));
  return setting.text();
}

void read_server(Value setting, ServerConfig server, const Strings& entries, Config& config) {
  server.name = server.entry = setting.key();
  Strings databases;
  read_connection(setting, server,
                  {{"databases", [&](Value s) { databases = s.texts(); }},
                   {"tables", [&](Value s) { server.tables = table_patterns(s); }},
                   {"exclude", [&](Value s) { server.exclude = table_patterns(s); }},
                   {"primary", [&](Value s) { server.primary = other_entry(s, server.entry, entries); }},
                   {"publish", [&](Value s) { server.publish = s.flag(); }},
                   {"writable_replica", [&](Value s) { server.writable_replica = s.flag(); }},
                   {"row_events", [&](Value s) { server.row_events = s.flag(); }},
                   {"tool_tables", [&](Value s) { server.tool_tables = s.flag(); }},
                   {"duty_cycle", [&](Value s) { server.duty_cycle = s.fraction(0.0001, 1); }},
                   {"max_active", [&](Value s) { server.max_active = static_cast<int>(s.integer(0, 100'000)); }},
                   {"analyze_timeout", [&](Value s) { server.analyze_timeout = s.duration(milliseconds(100)); }}});
  const auto add = [&](const ServerConfig& added) {
    if (added.name.empty() || added.name.size() > kMaxServerName)
      setting.fail(fmt::format("a name takes 1 to {} bytes", kMaxServerName));
    if (config.find_server(added.name) != nullptr) setting.fail(in_quotes(added.name) + " is named twice");
    config.servers.push_back(added);
  };
  const bool per_database = engine_of(server.endpoint).connects_per_database;
  if (!per_database) {
    server.schemas = databases;
    if (databases.empty() && !server.endpoint.database.empty()) server.schemas = {server.endpoint.database};
  }
  if (!per_database || databases.empty()) {
    add(server);
    return;
  }
  // The databases share the server's budget.
  server.duty_cycle /= static_cast<double>(databases.size());
  for (const std::string& database : databases) {
    server.name = server.entry + "/" + database;
    server.endpoint.database = database;
    add(server);
  }
}

PolicyRule read_rule(Value setting, const Config& config) {
  PolicyRule rule;
  bool matched = false;
  const auto read_servers = [&](Value s) {
    Strings names;
    for (const ServerConfig& server : config.servers) names.insert(names.end(), {server.entry, server.name});
    rule.servers = s.texts();
    for (const std::string& pattern : rule.servers) {
      if (std::none_of(names.begin(), names.end(),
                       [&](const std::string& name) { return glob_match(pattern, name); })) {
        s.fail(in_quotes(pattern) + " matches no server" + suggestion(pattern, names));
      }
    }
  };
  std::vector<Setting::Key> keys = policy_keys(rule.changes);
  keys.push_back({"match", [&](Value match) {
                    matched = true;
                    match.read_keys(
                        {{"server", read_servers}, {"table", [&](Value s) { rule.tables = table_patterns(s); }}});
                  }});
  setting.read_keys(keys);
  if (!matched) setting.fail("needs a match, such as {table: shop.orders}");
  return rule;
}

void read_alerts(Value setting, AlertConfig& alerts) {
  constexpr EnumNames<WebhookFormat, 2> kFormats{{"alertmanager", "slack"}};
  const auto parse_format = [&](const std::string& text) { return kFormats.parse(lower(text)); };
  setting.read_keys({{"stale_for", [&](Value s) { alerts.stale_for = s.duration({}); }},
                     {"unreachable_for", [&](Value s) { alerts.unreachable_for = s.duration({}); }},
                     {"failures", [&](Value s) { alerts.failures = static_cast<int>(s.integer(1, 1000)); }},
                     {"remind_every", [&](Value s) { alerts.remind_every = s.duration({}); }},
                     {"webhook", [&](Value s) { alerts.webhook = http_url(s); }},
                     {"webhook_format", [&](Value s) { alerts.webhook_format = s.parsed(parse_format); }},
                     {"alertmanager", [&](Value s) { alerts.alertmanager = http_url(s); }}});
}

void read_history(Value setting, HistoryConfig& history) {
  setting.read_keys({{"versions", [&](Value s) { history.versions = static_cast<int>(s.integer(1, 10'000)); }},
                     {"refreshes", [&](Value s) { history.refreshes = static_cast<int>(s.integer(1, 10'000)); }},
                     {"max_age", [&](Value s) { history.max_age = s.duration(std::chrono::seconds(1)); }}});
}

ServerConfig read_hub(Value setting, ServerConfig hub) {
  hub.name = "hub";
  read_connection(setting, hub, {});
  if (!engine_of(hub.endpoint).can_be_hub) setting.fail("the hub must be a postgresql:// server");
  return hub;
}

ListenConfig read_listen(Value setting, ListenConfig listen) {
  listen.address = setting.parsed(parse_host_port);
  const std::string& host = listen.address.host;
  if (listen.address.port == 0 || host.empty()) setting.fail("expected an address and a port, such as 127.0.0.1:9487");
  if (!listen.address.is_loopback() && listen.status_page && listen.password_file.empty()) {
    setting.fail(
        "the status page shows column values, so beyond loopback it needs listen_password_file; or set "
        "listen_status_page: false");
  }
  return listen;
}

}  // namespace

Config read_config(const YamlNode& root, const std::string& file) {
  constexpr EnumNames<LogLevel, 4> kLevels{{"debug", "info", "warning", "error"}};
  const Setting top(root, file);
  Config config{.state = default_state_path(), .rules = {PolicyRule{}}};
  ServerConfig every_server;
  ListenConfig listen_options;
  // These depend on other keys, wherever in the file those stand.
  std::optional<Setting> servers;
  std::optional<Setting> policies;
  std::optional<Setting> hub;
  std::optional<Setting> listen;
  top.read_keys({
      {"state", [&](Value s) { config.state = s.file_path(); }},
      {"poll_interval", [&](Value s) { config.poll_interval = s.duration(milliseconds(100)); }},
      {"max_concurrent_refreshes",
       [&](Value s) { config.max_concurrent_refreshes = static_cast<int>(s.integer(1, 1000)); }},
      {"log_level",
       [&](Value s) {
         config.log_level = s.parsed([&](const std::string& name) { return kLevels.parse(lower(name)); });
       }},
      {"stats_schema", [&](Value s) { every_server.stats_schema = schema_name(s); }},
      {"listen", [&](Value s) { listen = s; }},
      {"listen_password_file", [&](Value s) { listen_options.password_file = s.file_path(); }},
      {"listen_password_credential", [&](Value s) { listen_options.password_file = credential_path(s); }},
      {"listen_status_page", [&](Value s) { listen_options.status_page = s.flag(); }},
      {"listen_hosts", [&](Value s) { listen_options.hosts = s.texts(); }},
      {"listen_statement_texts", [&](Value s) { listen_options.statement_texts = s.flag(); }},
      {"metrics_tables", [&](Value s) { config.metrics_tables = static_cast<int>(s.integer(0, 100'000)); }},
      {"servers", [&](Value s) { servers = s; }},
      {"hub", [&](Value s) { hub = s; }},
      {"defaults", [&](Value s) { s.read_keys(policy_keys(config.rules.front().changes)); }},
      {"policies", [&](Value s) { policies = s; }},
      {"alerts", [&](Value s) { read_alerts(s, config.alerts); }},
      {"history", [&](Value s) { read_history(s, config.history); }},
  });
  if (!servers || servers->members().empty()) top.fail("no servers; add one under the key `servers`");
  Strings entries;
  for (const Setting& server : servers->members()) entries.push_back(server.key());
  for (const Setting& server : servers->members()) read_server(server, every_server, entries, config);
  for (const Setting& rule : policies ? policies->items() : std::vector<Setting>{})
    config.rules.push_back(read_rule(rule, config));
  if (hub) config.hub = read_hub(*hub, every_server);
  if (listen) config.listen = read_listen(*listen, listen_options);
  return config;
}

Config parse_config(const std::string& text, const std::string& file) {
  return read_config(parse_yaml(text, file), file);
}

Config load_config(const std::string& file) { return parse_config(read_text_file(file, kMaxConfigBytes), file); }

}  // namespace histkeeper
