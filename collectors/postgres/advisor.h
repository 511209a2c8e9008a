#pragma once

#include "collectors/advisor.h"
#include "collectors/postgres/connection.h"
#include "collectors/server.h"

namespace histkeeper {

class PostgresAdvisor : public Advisor {
 public:
  PostgresAdvisor(PostgresConnection& connection, Server& server) : connection_(connection), server_(server) {}

  std::vector<Advice> advise(const TableInfo& table, const AdviceRequest& request) override;

 private:
  PostgresConnection& connection_;
  Server& server_;
};

}  // namespace histkeeper
