#pragma once

#include <set>

#include "collectors/mysql_common/connection.h"
#include "collectors/role.h"

namespace histkeeper {

class CommonRole : public Role {
 public:
  using ReplicaTest = bool (*)(MySqlConnection&);
  // Fills in the sources and their addresses.
  using SourceFinder = void (*)(MySqlConnection&, Lineage&);

  CommonRole(MySqlConnection& connection, ReplicaTest is_replica, SourceFinder find_sources)
      : connection_(connection), is_replica_(is_replica), find_sources_(find_sources) {}

  Obstacle read_only_reason() override;
  bool try_lead(const std::string& name) override;
  std::string incarnation() override;
  std::string last_statement() const override { return connection_.last_statement(); }
  Lineage lineage(bool read_only) override;
  std::optional<std::vector<HostPort>> connected_replicas() override;

 private:
  MySqlConnection& connection_;
  ReplicaTest is_replica_;
  SourceFinder find_sources_;
  std::set<std::string> led_;
  bool has_locks_ = true;
  std::string incarnation_;
};

}  // namespace histkeeper
