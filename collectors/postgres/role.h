#pragma once

#include "collectors/postgres/connection.h"
#include "collectors/role.h"

namespace histkeeper {

class PostgresRole : public Role {
 public:
  explicit PostgresRole(PostgresConnection& connection) : connection_(connection) {}

  Obstacle read_only_reason() override;
  bool try_lead(const std::string& name) override;

 private:
  PostgresConnection& connection_;
  bool leading_ = false;
};

}  // namespace histkeeper
