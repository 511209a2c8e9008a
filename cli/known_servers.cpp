#include "cli/known_servers.h"

#include <unistd.h>

#include <filesystem>

#include "base/file.h"
#include "config/reader.h"
#include "config/variables.h"
#include "store/peek.h"

namespace histkeeper {

std::optional<Config> default_config() {
  std::optional<std::string> file = environment("HISTKEEPER_CONFIG");
  if (std::error_code error; !file && std::filesystem::exists(kSystemConfig, error)) file = kSystemConfig;
  if (file == "/dev/null") file.reset();
  const Strings variables = process_variables();
  if (!configure_a_server(variables)) return file ? std::optional(load_config(*file)) : std::nullopt;
  if (file) throw UsageError("both " + *file + " and the variables HISTKEEPER_SERVERS... are configurations; keep one");
  return config_from_variables(variables);
}

std::optional<Config> daemons_config_for(const ServerConfig& by_url) {
  Config config;
  try {
    config = default_config().value_or(Config{});
  } catch (const Error&) {
    return std::nullopt;  // a command with a URL does not depend on the file
  }
  config.keep_servers([&](const ServerConfig& entry) { return entry.address() == by_url.address(); });
  if (config.servers.size() != 1 || access(config.state.c_str(), R_OK | W_OK) != 0) return std::nullopt;
  ServerConfig& entry = config.servers.front();
  entry.endpoint = by_url.endpoint;
  entry.tables = entry.exclude = {};
  config.rules.push_back({.changes = {[](Policy& policy) {
                            policy.refresh = true;
                            policy.window.reset();
                          }}});
  return config;
}

void use_known_names(Config& config) {
  for (ServerConfig& server : config.servers) {
    const Strings names = peek_server_names(config.state, server.address());
    if (names.size() == 1 && config.find_server(names.front()) == nullptr) server.name = server.entry = names.front();
  }
}

}  // namespace histkeeper
