// Tests servers against a configuration, changing nothing.
#pragma once

#include "cli/commands.h"
#include "collectors/server.h"
#include "config/config.h"

namespace histkeeper {

struct ServerCheck {
  std::string name;
  std::vector<Right> findings;
  std::vector<Risk> risks;
  std::string sql_before;  // as Readiness has them
  std::string sql_after;
  std::optional<int64_t> guarded_percent;
  // These are set only if the server could be reached.
  std::unique_ptr<Server> server;
  const ServerConfig* settings = nullptr;
  Duties duties;
  Lineage lineage;

  bool passed() const;
  std::string missing_sql() const;
};

// One for each server, and then one for the hub. They refer to `config`.
std::vector<ServerCheck> check_all(const Config& config, const Arguments& arguments);

}  // namespace histkeeper
