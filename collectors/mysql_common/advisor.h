#pragma once

#include "collectors/mysql_common/connection.h"
#include "collectors/server.h"

namespace histkeeper {

// Finds what no histogram can tell these optimizers: columns that depend on each other, and text that differs only
// beyond what they compare. No statistic mends either, so the advice has no SQL.
class CommonAdvisor : public Advisor {
 public:
  CommonAdvisor(MySqlConnection& connection, Server& server) : connection_(connection), server_(server) {}

  std::vector<Advice> advise(const TableInfo& table, const AdviceRequest& request) override;

 private:
  MySqlConnection& connection_;
  Server& server_;
};

}  // namespace histkeeper
