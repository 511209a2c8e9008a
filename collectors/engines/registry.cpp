#include "collectors/engines/registry.h"

#include <fmt/format.h>

#include "collectors/engines/mysql.h"
#include "collectors/engines/postgres.h"

namespace histkeeper {
namespace {

const std::vector<Engine>& engines() {
  static const std::vector<Engine> kEngines = {mysql_engine(), postgres_engine()};
  return kEngines;
}

const Engine& engine_for(const std::string& scheme) {
  for (const Engine& engine : engines()) {
    if (contains(engine.schemes, scheme)) return engine;
  }
  throw Error("it must start with " +
              join(engines(), " or ", [](const Engine& engine) { return engine.schemes.front() + "://"; }));
}

}  // namespace

const Engine& engine_of(const Endpoint& endpoint) { return engine_for(endpoint.scheme); }

Endpoint parse_server_url(const std::string& url) {
  try {
    const std::string scheme = url_scheme(url);
    const Engine& engine = engine_for(scheme);
    Endpoint endpoint = parse_url(url);
    endpoint.scheme = engine.schemes.front();
    engine.check_url(endpoint);
    return endpoint;
  } catch (const Error& error) {
    throw UsageError(fmt::format("bad server URL: {}", error.what()));
  }
}

std::unique_ptr<Server> connect_server(const ServerOptions& options, const Stop& stop) {
  return engine_of(options.endpoint).connect(options, stop);
}

}  // namespace histkeeper
