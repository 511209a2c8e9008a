#include "collectors/mysql_common/engine.h"

#include "collectors/mariadb/parts.h"
#include "collectors/mysql/parts.h"
#include "collectors/mysql_common/advisor.h"
#include "collectors/mysql_common/catalog.h"
#include "collectors/mysql_common/explainer.h"
#include "collectors/mysql_common/sampler.h"

namespace histkeeper {
namespace {

void check_mysql_url(const Endpoint& endpoint) {
  const Strings known = {"socket", "ssl-mode", "ssl-ca", "ssl-cert", "ssl-key"};
  const Strings modes = {"DISABLED", "PREFERRED", "REQUIRED", "VERIFY_CA", "VERIFY_IDENTITY"};
  for (const auto& [key, value] : endpoint.options) {
    if (!contains(known, key)) throw Error("unknown option " + in_quotes(key) + suggestion(key, known));
    if (key == "ssl-mode" && !contains(modes, upper(value)))
      throw Error("ssl-mode must be one of " + join(modes, ", "));
    // Any public authority's certificate for any host would pass.
    if (key == "ssl-mode" && upper(value) == "VERIFY_CA" &&
        (!endpoint.options.contains("ssl-ca") || endpoint.options.at("ssl-ca").empty()))
      throw Error("ssl-mode=VERIFY_CA needs ssl-ca");
  }
}

std::unique_ptr<Server> connect_mysql(const ServerOptions& options, const Stop& stop) {
  const auto session = std::make_shared<Session>(options, stop);
  auto server = std::make_unique<Server>();
  server->session = session;
  server->catalog = std::make_unique<CommonCatalog>(session->connection);
  server->sampler = std::make_unique<CommonSampler>(session->connection);
  server->explainer = std::make_unique<CommonExplainer>(session->connection);
  server->advisor = std::make_unique<CommonAdvisor>(session->connection, *server);
  auto publisher = std::make_unique<CommonPublisher>(session->connection, session->binary_log);
  (session->connection.is_mariadb() ? add_mariadb_parts : add_mysql_parts)(*server, *session, *publisher, stop);
  server->publisher = std::move(publisher);
  return server;
}

}  // namespace

Engine mysql_engine() {
  return {
      .schemes = {"mysql", "mariadb"}, .check_url = check_mysql_url, .connect = connect_mysql, .default_port = 3306};
}

}  // namespace histkeeper
