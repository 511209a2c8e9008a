#pragma once

#include <memory>

#include "collectors/advisor.h"
#include "collectors/catalog.h"
#include "collectors/connection.h"
#include "collectors/counters.h"
#include "collectors/derived_statistics.h"
#include "collectors/explainer.h"
#include "collectors/index_statistics.h"
#include "collectors/publisher.h"
#include "collectors/query_runner.h"
#include "collectors/renewal.h"
#include "collectors/role.h"
#include "collectors/sampler.h"
#include "collectors/setup.h"
#include "collectors/statistics.h"
#include "collectors/tuning.h"
#include "collectors/workload.h"

namespace histkeeper {

// One connection to a database server, as a small interface for each job. One thread uses it at a time.
// Calls throw ServerError; after one that ends the connection, connect anew.
struct Server {
  std::shared_ptr<void> session;  // what the parts below share; it comes first, and so outlives them
  std::unique_ptr<Role> role;
  std::unique_ptr<Counters> counters;
  std::unique_ptr<Catalog> catalog;
  std::unique_ptr<Sampler> sampler;
  std::unique_ptr<Statistics> statistics;
  std::unique_ptr<RowCounts> row_counts;
  std::unique_ptr<IndexStatistics> indexes;    // null where the optimizer keeps none
  std::unique_ptr<DerivedStatistics> derived;  // likewise
  Renewal renew = nullptr;
  std::unique_ptr<Explainer> explainer;
  std::unique_ptr<Workload> workload;
  std::unique_ptr<QueryRunner> runner;
  std::unique_ptr<Tuning> tuning;
  std::unique_ptr<Publisher> publisher;
  std::unique_ptr<Setup> setup;
  std::unique_ptr<Advisor> advisor;
};

// `stop` must outlive the result.
using Connector = std::function<std::unique_ptr<Server>(const ServerOptions& options, const Stop& stop)>;

// All that the rest of histkeeper knows of a kind of server before it has connected.
struct Engine {
  Strings schemes;  // of its URLs; the first is the usual one
  // Throws Error for a URL that it cannot use.
  std::function<void(const Endpoint&)> check_url;
  Connector connect;
  uint16_t default_port = 0;
  bool connects_per_database = false;  // otherwise databases are the schemas of one server
  bool can_be_hub = false;
  // Whether a foreign table's rows live at the endpoint; empty where there are no foreign tables.
  std::function<bool(const Endpoint&, const RemoteTable&)> hosts;
};

}  // namespace histkeeper
