#pragma once

#include <set>

#include "collectors/postgres/connection.h"
#include "collectors/role.h"

namespace histkeeper {

class PostgresRole : public Role {
 public:
  explicit PostgresRole(PostgresConnection& connection) : connection_(connection) {}

  Obstacle read_only_reason() override;
  bool try_lead(const std::string& name) override;
  std::string incarnation() override;
  std::string last_statement() const override { return connection_.last_statement(); }
  Lineage lineage(bool read_only) override;
  std::optional<std::vector<HostPort>> connected_replicas() override;

 private:
  PostgresConnection& connection_;
  std::set<std::string> led_;
  std::string incarnation_;  // a restart ends the connection
};

}  // namespace histkeeper
