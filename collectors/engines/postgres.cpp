#include "collectors/engines/postgres.h"

#include <libpq-fe.h>

#include "collectors/postgres/advisor.h"
#include "collectors/postgres/catalog.h"
#include "collectors/postgres/counters.h"
#include "collectors/postgres/derived_statistics.h"
#include "collectors/postgres/explainer.h"
#include "collectors/postgres/query_runner.h"
#include "collectors/postgres/renewal.h"
#include "collectors/postgres/role.h"
#include "collectors/postgres/row_counts.h"
#include "collectors/postgres/sampler.h"
#include "collectors/postgres/setup.h"
#include "collectors/postgres/statistics.h"
#include "collectors/postgres/tuning.h"
#include "collectors/postgres/workload.h"

namespace histkeeper {
namespace {

constexpr uint16_t kDefaultPort = 5432;

void check_postgres_url(const Endpoint& endpoint) {
  char* problem = nullptr;
  const std::unique_ptr<PQconninfoOption, decltype(&PQconninfoFree)> parsed(
      PQconninfoParse(endpoint.url().c_str(), &problem), PQconninfoFree);
  const std::unique_ptr<char, decltype(&PQfreemem)> message(problem, PQfreemem);
  if (!parsed) throw Error(std::string(trim(message ? message.get() : "out of memory")));
}

bool hosts(const Endpoint& endpoint, const RemoteTable& remote) {
  if (endpoint.database != remote.database || endpoint.address.find(',') != std::string::npos) return false;
  return parse_host_port(endpoint.address).canonical(kDefaultPort) == remote.address.canonical(kDefaultPort);
}

std::unique_ptr<Server> connect_postgres(const ServerOptions& options, const Stop& stop) {
  const auto connection = std::make_shared<PostgresConnection>(options, stop);
  auto server = std::make_unique<Server>();
  server->session = connection;
  server->role = std::make_unique<PostgresRole>(*connection);
  auto counters = std::make_unique<PostgresCounters>(*connection);
  OutsideChanges& outside_changes = counters->outside_changes();
  server->counters = std::move(counters);
  server->catalog = std::make_unique<PostgresCatalog>(*connection);
  server->sampler = std::make_unique<PostgresSampler>(*connection);
  server->statistics = std::make_unique<PostgresStatistics>(*connection, *server->catalog, outside_changes);
  server->row_counts = std::make_unique<PostgresRowCounts>(*connection, outside_changes);
  server->derived = std::make_unique<PostgresDerivedStatistics>(*connection);
  server->renew = renew_on_postgres;
  server->explainer = std::make_unique<PostgresExplainer>(*connection);
  server->workload = std::make_unique<PostgresWorkload>(*connection);
  server->runner = std::make_unique<PostgresQueryRunner>(*connection);
  server->tuning = std::make_unique<PostgresTuning>(*connection);
  server->advisor = std::make_unique<PostgresAdvisor>(*connection, *server);
  auto publisher = std::make_unique<PostgresPublisher>(*connection);
  server->setup = std::make_unique<PostgresSetup>(*connection, *publisher);
  server->publisher = std::move(publisher);
  return server;
}

}  // namespace

Engine postgres_engine() {
  return {.schemes = {"postgresql", "postgres"},
          .check_url = check_postgres_url,
          .connect = connect_postgres,
          .default_port = kDefaultPort,
          .connects_per_database = true,
          .can_be_hub = true,
          .hosts = hosts};
}

}  // namespace histkeeper
