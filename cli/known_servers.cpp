#include "cli/known_servers.h"

#include <unistd.h>

#include <filesystem>

#include "config/reader.h"
#include "store/peek.h"

namespace histkeeper {

std::optional<std::string> default_config_file() {
  constexpr const char* kSystemFile = "/etc/histkeeper/histkeeper.yaml";
  if (auto named = environment("HISTKEEPER_CONFIG")) return named;
  std::error_code error;
  return std::filesystem::exists(kSystemFile, error) ? std::optional<std::string>(kSystemFile) : std::nullopt;
}

std::optional<Config> daemons_config_for(const ServerConfig& by_url) {
  const auto file = default_config_file();
  if (!file) return std::nullopt;
  Config config;
  try {
    config = load_config(*file);
  } catch (const Error&) {
    return std::nullopt;  // a command with a URL does not depend on the file
  }
  std::erase_if(config.servers, [&](const ServerConfig& entry) { return entry.address() != by_url.address(); });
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
