#include "collectors/engines/mysql.h"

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

template <class OwnSession>
std::unique_ptr<Server> server_of(const std::shared_ptr<OwnSession>& session, const Stop& stop,
                                  void (*add_own_parts)(Server&, OwnSession&, CommonPublisher&, const Stop&)) {
  auto server = std::make_unique<Server>();
  server->session = session;
  server->catalog = std::make_unique<CommonCatalog>(session->connection);
  server->sampler = std::make_unique<CommonSampler>(session->connection);
  server->explainer = std::make_unique<CommonExplainer>(session->connection);
  server->advisor = std::make_unique<CommonAdvisor>(session->connection, *server);
  auto publisher = std::make_unique<CommonPublisher>(session->connection, session->binary_log);
  add_own_parts(*server, *session, *publisher, stop);
  server->publisher = std::move(publisher);
  return server;
}

std::unique_ptr<Server> connect_mysql(const ServerOptions& options, const Stop& stop) {
  auto connection = std::make_unique<MySqlConnection>(options, stop);
  if (connection->is_mariadb())
    return server_of(std::make_shared<Session>(std::move(connection)), stop, add_mariadb_parts);
  return server_of(std::make_shared<MySqlSession>(std::move(connection), stop), stop, add_mysql_parts);
}

}  // namespace

Engine mysql_engine() {
  return {
      .schemes = {"mysql", "mariadb"}, .check_url = check_mysql_url, .connect = connect_mysql, .default_port = 3306};
}

}  // namespace histkeeper
