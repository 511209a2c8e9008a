#pragma once

#include "collectors/mysql_common/setup.h"

namespace histkeeper {

class MySqlSetup : public CommonSetup {
 public:
  using CommonSetup::CommonSetup;

 private:
  void add_engine_rights(const Duties& duties, Readiness& readiness) override;
  void add_gate_rights(const Duties& duties, Readiness& readiness);
};

}  // namespace histkeeper
