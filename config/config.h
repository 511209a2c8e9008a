// The validated configuration. The initializers are the defaults; docs/configuration.md explains each key.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/endpoint.h"
#include "base/log.h"
#include "config/policy.h"
#include "stats/table.h"

namespace histkeeper {

// The package and its systemd unit use these paths.
constexpr const char* kSystemConfig = "/etc/histkeeper/histkeeper.yaml";
constexpr const char* kSystemCredentials = "/etc/histkeeper/credentials";

struct ServerConfig {
  std::string name;
  std::string entry;          // the key in `servers`; differs from the name where one entry covers several databases
  bool named_by_url = false;  // it comes from a command line, and has no entry of its own
  Endpoint endpoint;
  Strings schemas;  // of a MySQL or MariaDB server; empty for all
  Strings tables;
  Strings exclude;
  std::string stats_schema = "histkeeper";
  std::string primary;  // the entry that it replicates from, where histkeeper is not to find that out
  bool publish = true;
  bool writable_replica = false;
  bool session_pooler = false;
  bool row_events = false;
  bool tool_tables = false;
  double duty_cycle = 0.05;
  int max_active = 32;
  Duration query_timeout = std::chrono::seconds(30);
  Duration analyze_timeout = std::chrono::minutes(10);

  // Another tool's table is covered only on request: by `tool_tables`, or by its very name in `tables`.
  bool covers(const TableName& table, bool tool_table) const;
  // The same for every URL of the same host, port and databases, whoever logs in.
  std::string address() const;
  // Its first host, in the canonical form.
  HostPort host() const;
  // Whether both publish into the same stats schema.
  bool shares_schema_with(const ServerConfig& other) const;
  bool operator==(const ServerConfig&) const = default;
};

// Of the lock by which daemons that watch the same tables exclude each other. Those that share a server out do not.
std::string leadership_name(const ServerConfig& server);
// What a server is called that is given only by its URL.
std::string name_by_url(const Endpoint& endpoint);

struct PolicyRule {
  Strings servers;  // patterns; empty for all
  Strings tables;
  PolicyChanges changes;
};

enum class WebhookFormat : uint8_t { Alertmanager, Slack };

struct AlertConfig {
  Duration stale_for = std::chrono::minutes(15);
  Duration unreachable_for = std::chrono::minutes(1);
  int failures = 3;
  Duration remind_every{};
  std::string webhook;
  WebhookFormat webhook_format = WebhookFormat::Alertmanager;
  std::string alertmanager;
};

struct HistoryConfig {
  int versions = 10;
  int refreshes = 50;
  Duration max_age = std::chrono::days(90);
};

struct ListenConfig {
  HostPort address;
  std::string password_file;
  Strings hosts;  // accepted in the Host header, besides IP addresses and localhost
  bool status_page = true;
  bool statement_texts = false;  // they are shown without a password too

  bool operator==(const ListenConfig&) const = default;
};

struct Config {
  std::string state;
  Duration poll_interval = std::chrono::seconds(10);
  int max_concurrent_refreshes = 4;
  LogLevel log_level = LogLevel::Info;
  std::optional<ListenConfig> listen;
  int metrics_tables = 100;
  std::vector<ServerConfig> servers;
  std::vector<ServerConfig> left_out;  // by a command that works on one server; they may be its replicas
  std::optional<ServerConfig> hub;
  std::vector<PolicyRule> rules;  // `defaults` first
  AlertConfig alerts;
  HistoryConfig history;

  const ServerConfig* find_server(const std::string& name) const;
  // Moves the other servers to `left_out`.
  void keep_servers(const std::function<bool(const ServerConfig&)>& is_kept);
  Policy policy_for(const std::string& server, const TableName& table) const;
};

// Whether SCHEMA.TABLE matches one of the patterns.
bool matches_table(const Strings& patterns, const TableName& table);

// Where the store lies when nothing names it.
std::string default_state_path();

// Throws UsageError.
Config config_from_urls(const Strings& urls);

}  // namespace histkeeper
